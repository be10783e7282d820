package adt

// Handle carries a definition. Embedding one adds nothing to a public API.
type Handle[D Type | Op] struct{ def *D }

// NewHandle wraps def.
func NewHandle[D Type | Op](def *D) Handle[D] { return Handle[D]{def} }

func (h Handle[D]) definition() *D { return h.def }

// DefinitionOf returns what the Handle in h carries, or nil if h is nil or zero.
func DefinitionOf[D Type | Op](h interface{ definition() *D }) *D {
	if isNil(h) {
		return nil
	}
	return h.definition()
}
