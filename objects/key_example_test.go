package objects_test

import (
	"context"
	"fmt"
	"log"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

func ExampleKey2() {
	type OrderKey = objects.Key2[string, int] // customer, order number

	ctx, kind := context.Background(), objects.Maps[OrderKey, string]("orders")
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(kind))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()

	orders := kind.Ref("shop")
	err = rt.Run(ctx, func(tx *actors.Tx) error {
		for key, goods := range map[OrderKey]string{
			objects.KeyOf2("alice", 9):  "tea",
			objects.KeyOf2("alice", 10): "cups",
			objects.KeyOf2("alicia", 2): "jam",
		} {
			if err := orders.Put(tx, key, goods); err != nil {
				return err
			}
		}
		for order, err := range orders.Select().Prefix(objects.Prefix1[OrderKey]("alice")).All(tx) {
			if err != nil {
				return err
			}
			customer, number := order.Key.Parts()
			fmt.Println(customer, number, order.Value)
		}
		return nil
	})
	if err != nil {
		fmt.Println(err)
	}
	// Output:
	// alice 9 tea
	// alice 10 cups
}

// An index with a compound key finds a customer's newest order.
func ExamplePrefix1() {
	type (
		Order struct {
			ID       int
			Customer string
		}
		CustomerKey = objects.Key2[string, int]
	)
	byCustomer := objects.IndexBy("customer", func(o Order) CustomerKey { return objects.KeyOf2(o.Customer, o.ID) })
	ctx, kind := context.Background(), objects.Relations("orders", func(o Order) int { return o.ID }, byCustomer)
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(kind))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()

	orders := kind.Ref("shop")
	fmt.Println(actors.Result(ctx, rt, func(tx *actors.Tx) (Order, error) {
		for _, o := range []Order{{1, "alice"}, {2, "alice"}, {3, "bob"}} {
			if err := orders.Insert(tx, o); err != nil {
				return Order{}, err
			}
		}
		newest, _, err := byCustomer.Select(orders).Prefix(objects.Prefix1[CustomerKey]("alice")).Last(tx)
		return newest, err
	}))
	// Output:
	// {2 alice} <nil>
}
