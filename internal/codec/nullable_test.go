package codec_test

import (
	"database/sql"
	"database/sql/driver"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"
	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/commute/commute/internal/codec"
)

func TestANullableKeepsItsValueAsAnotherNullable(t *testing.T) {
	type wrapper struct{ sql.NullInt64 }
	id := uuid.New()
	widens(t, sql.NullInt32{Int32: 7, Valid: true}, sql.NullInt64{Int64: 7, Valid: true})
	widens(t, sql.NullInt32{Int32: 7, Valid: true}, wrapper{sql.NullInt64{Int64: 7, Valid: true}})
	widens(t, sql.NullString{String: "a", Valid: true}, sql.Null[string]{V: "a", Valid: true})
	widens(t, sql.NullString{String: id.String(), Valid: true}, uuid.NullUUID{UUID: id, Valid: true})
	widens(t, sql.NullString{}, uuid.NullUUID{})
	changes[sql.NullTime](t, sql.NullInt64{Int64: 7, Valid: true})
	changes[sql.NullInt16](t, sql.NullInt64{Int64: 1 << 20, Valid: true})
	changes[sql.Null[time.Duration]](t, sql.NullInt64{Int64: 7, Valid: true})

	type then struct {
		Name  string
		Valid bool
	}
	type now struct {
		Age   int
		Valid bool
	}
	widens(t, then{"dropped", true}, now{Valid: true})
	widens(t, then{"dropped", true}, point{})
}

func TestANullableWithMarshalersIsReadAsAnother(t *testing.T) {
	widens(t, uuid.NullUUID{UUID: uuid.Max, Valid: true}, sql.Null[uuid.UUID]{V: uuid.Max, Valid: true})
	widens(t, sql.Null[uuid.UUID]{V: uuid.Max, Valid: true}, uuid.NullUUID{UUID: uuid.Max, Valid: true})
	widens(t, uuid.NullUUID{}, sql.Null[uuid.UUID]{})
}

func TestAStructAndItsNullableAreNotReadAsEachOthersZero(t *testing.T) {
	changes[sql.Null[point]](t, point{1, 2})
	changes[point](t, sql.Null[point]{V: point{1, 2}, Valid: true})

	type coupon struct {
		Code  string
		Valid bool
	}
	changes[sql.Null[coupon]](t, coupon{"a", true})
	changes[coupon](t, sql.Null[coupon]{V: coupon{"a", true}, Valid: true})
}

func TestANullableDoesNotLoseItsValueAndStayValid(t *testing.T) {
	at := time.Unix(1e9, 0).UTC()
	changes[pgtype.Timestamptz](t, sql.Null[time.Time]{V: at, Valid: true})
	changes[sql.Null[time.Time]](t, pgtype.Timestamptz{Time: at, Valid: true})
	changes[sql.NullTime](t, pgtype.Timestamptz{InfinityModifier: pgtype.Infinity, Valid: true})
	widens(t, pgtype.Timestamptz{Time: at, Valid: true}, sql.NullTime{Time: at, Valid: true})
	widens(t, pgtype.Timestamptz{Valid: true}, sql.NullTime{Valid: true})
	changes[pgtype.Numeric](t, sql.NullInt64{Int64: 5, Valid: true})
	changes[struct {
		Value int64
		Valid bool
	}](t, sql.NullInt64{Int64: 5, Valid: true})
	widens(t, sql.NullTime{Time: at, Valid: true}, pgtype.Timestamptz{Time: at, Valid: true})
	widens(t, sql.NullString{String: "a"}, sql.Null[string]{V: "a"})
}

func TestAnEmbeddedNullableKeepsItsValueBesideOtherFields(t *testing.T) {
	type (
		then struct {
			sql.NullInt32
			Unit string
		}
		now struct {
			sql.NullInt64
			Unit string
		}
	)
	stored := then{sql.NullInt32{Int32: 7, Valid: true}, "kg"}
	widens(t, stored, now{sql.NullInt64{Int64: 7, Valid: true}, "kg"})
	widens(t, stored, struct{ Unit string }{"kg"})

	type (
		two struct {
			sql.NullInt32
			sql.NullString
		}
		wider struct {
			sql.NullInt64
			sql.NullString
		}
	)
	text := sql.NullString{String: "a", Valid: true}
	widens(t, two{stored.NullInt32, text}, wider{sql.NullInt64{Int64: 7, Valid: true}, text})
}

// Each has a Value method and a field Valid, but its other fields go by name.
type (
	refusal struct {
		Base
		Valid  bool
		Reason string
	}
	review struct {
		Base
		Valid    bool
		Reviewer string
	}
)

func (refusal) Value() (driver.Value, error) { return "", nil }
func (review) Value() (driver.Value, error)  { return "", nil }

func TestADroppedFieldOfAValuerIsNotTakenForItsValue(t *testing.T) {
	widens(t, refusal{Base{1, 2}, true, "spam"}, review{Base{1, 2}, true, ""})
}

type optional struct {
	Text  string `json:"text,omitempty"`
	Valid bool   `json:"valid"`
}

func (o optional) Value() (driver.Value, error) { return o.Text, nil }

func TestANullableThatTheFirstReleaseWroteWithNoValueIsRead(t *testing.T) {
	data, _ := cbor.Marshal(optional{Valid: true})
	if got, err := codec.For[optional]().Decode(data); err != nil || got != (optional{Valid: true}) {
		t.Errorf("got %v and %v", got, err)
	}
}
