// Package userinput reads what people type or paste, where several parts of the program must
// read it alike. It is part of the server and no API.
package userinput
