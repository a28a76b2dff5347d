package redisapi

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/caracal-kv/caracal/kv"
)

const maxNameBytes = 1024

var errBadName = errorf("Client names cannot contain spaces, newlines or special characters.")

func (c *conn) authenticated() bool { return c.authBy.IsZero() }

func (c *conn) forgetToken() {
	c.token = ""
	if c.server.backend.Secured && c.authenticated() {
		// An unauthenticated client takes nothing of the budget: its replies leave a chunk at a time.
		c.authBy = time.Now().Add(authTimeout)
		c.outbox.limit = 0
	}
}

func (c *conn) authenticate(token string) error {
	ctx, cancel := context.WithTimeout(c.server.life, clusterTimeout)
	defer cancel()
	return c.server.backend.Authenticate(ctx, token)
}

// recheckToken notices a revocation, for commands that may not reach the cluster.
func (c *conn) recheckToken() {
	if c.token != "" && errors.Is(c.authenticate(c.token), kv.ErrUnauthenticated) {
		c.forgetToken()
	}
}

// auth ignores the name of a user, as the token alone decides the rights.
func (c *conn) auth(args arguments) reply {
	if len(args) > 3 {
		return errSyntax
	}
	return c.useToken(args[len(args)-1])
}

// useToken leaves the connection as it was if the token is wrong.
func (c *conn) useToken(secret []byte) reply {
	if !c.server.backend.Secured {
		return okay
	}
	switch err := c.authenticate(string(secret)); {
	case errors.Is(err, kv.ErrUnauthenticated):
		return errWrongPass
	case err != nil:
		return failure(err)
	}
	c.token = string(secret)
	c.authBy = time.Time{}
	c.outbox.limit = maxOutboxBytes
	return okay
}

func (c *conn) hello(args arguments) reply {
	version := int64(2)
	if len(args) > 1 {
		var ok bool
		version, ok = parseInteger(args[1])
		if !ok {
			return errorf("Protocol version is not an integer or out of range")
		}
	} else if c.out.resp3 {
		version = 3
	}
	if version != 2 && version != 3 {
		return coded("NOPROTO", "unsupported protocol version")
	}
	var secret []byte
	name := c.name
	for rest := args[min(2, len(args)):]; len(rest) > 0; {
		switch option := rest.word(0); {
		case option == "auth" && len(rest) >= 3:
			secret = rest[2]
			rest = rest[3:]
		case option == "setname" && len(rest) >= 2:
			name = rest[1]
			rest = rest[2:]
		default:
			return errorf("Syntax error in HELLO option '%s'", clip(rest[0]))
		}
	}
	if !isName(name) {
		return errBadName
	}
	if secret != nil {
		if r := c.useToken(secret); r.kind == kindError {
			return r
		}
	}
	if !c.authenticated() {
		return errNoAuth
	}
	c.name = name
	c.out.resp3 = version == 3
	return mapping(
		text("server"), text("redis"), text("version"), text(redisVersion), text("proto"), integer(version),
		text("id"), integer(c.id), text("mode"), text("standalone"), text("role"), text("master"), text("modules"), array(),
	)
}

func (c *conn) client(args arguments) reply {
	switch sub := args.word(1); {
	case sub == "id" && len(args) == 2:
		return integer(c.id)
	case sub == "getname" && len(args) == 2:
		if len(c.name) == 0 {
			return null
		}
		return bulk(c.name)
	case sub == "setname" && len(args) == 3:
		if !isName(args[2]) {
			return errBadName
		}
		c.name = args[2]
		return okay
	case sub == "setinfo" && len(args) == 4:
		return okay
	default:
		return unknownSubcommand(args)
	}
}

func isName(name []byte) bool {
	return len(name) <= maxNameBytes && !slices.ContainsFunc(name, func(b byte) bool { return b <= ' ' || b > '~' })
}

func (c *conn) quit(arguments) reply {
	c.quitting = true
	return okay
}

func (c *conn) reset(arguments) reply {
	c.endTransaction()
	c.forgetToken()
	c.name = nil
	c.out.resp3 = false
	return status("RESET")
}
