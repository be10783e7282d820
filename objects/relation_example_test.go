package objects_test

import (
	"context"
	"fmt"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

func ExampleRelations() {
	type Part struct {
		ID    int
		Code  string
		Grams int
	}
	byCode := objects.UniqueBy("code", func(p Part) string { return p.Code })
	byWeight := objects.IndexBy("weight", func(p Part) int { return p.Grams })
	parts := objects.Relations("parts", func(p Part) int { return p.ID }, byCode, byWeight)

	ctx := context.Background()
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(parts))
	if err != nil {
		panic(err)
	}
	defer func() { _ = rt.Close() }()

	stock := parts.Ref("stock")
	err = rt.Run(ctx, func(tx *actors.Tx) error {
		for _, p := range []Part{{1, "bolt", 40}, {2, "nut", 10}, {3, "axle", 900}, {4, "nut", 12}} {
			if err := stock.Insert(tx, p); err != nil {
				fmt.Println(err)
			}
		}
		for p, err := range byWeight.Range(tx, stock, 0, 100) {
			if err != nil {
				return err
			}
			fmt.Println(p.Code, p.Grams)
		}
		return nil
	})
	fmt.Println(err)
	// Output:
	// commute: parts "stock": duplicate key in index "code": row 4 would share it with row 2
	// nut 10
	// bolt 40
	// <nil>
}
