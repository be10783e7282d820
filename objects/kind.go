package objects

import "github.com/commute/commute/protocol"

// kind is embedded by each kind, which gives it Name and lets actors.WithKinds
// take it, without an exported field.
type kind[S any] = protocol.Kind[S]

type none = protocol.None

// unless is an inverse that is NULL when nothing changed.
func unless(unchanged bool, inverse protocol.Call) protocol.Call {
	if unchanged {
		return protocol.Null
	}
	return inverse
}
