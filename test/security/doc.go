// Package security tests certificates, tokens and metrics on whole hosts, over loopback.
package security
