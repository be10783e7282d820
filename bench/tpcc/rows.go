package tpcc

import (
	"fmt"
	"strings"
)

// Districts is how many the warehouse has. District 0 stands for the warehouse.
const Districts = 10

// Address is a postal address.
type Address struct{ Street1, Street2, City, State, Zip string }

// site is what never changes of the warehouse or a district.
type site struct {
	Name    string
	Address Address
	Tax     int
}

// profile is what never changes of a customer.
type profile struct {
	First, Middle, Last, Phone, Credit string
	Address                            Address
	Since, Limit                       int64
	Discount                           int
}

type account struct {
	Balance, YTD         int64
	Payments, Deliveries int
}

func (a *account) pay(amount int64) {
	a.Balance -= amount
	a.YTD += amount
	a.Payments++
}

func (a *account) deliver(amount int64) {
	a.Balance += amount
	a.Deliveries++
}

type customer struct {
	Profile profile
	Account account
	Notes   string
}

const badCredit = "BC"

// noted puts a payment at the front of a customer's notes.
func noted(notes string, customer int, r *Request) string {
	notes = fmt.Sprintf("%d %d 1 %d 1 %d ", customer, r.District, r.District, r.Amount) + notes
	return notes[:min(len(notes), 500)]
}

// shown is the part of the notes that a Payment displays.
func shown(notes string) string { return notes[:min(len(notes), 200)] }

// middle picks among the customers of one last name, in the order of first names.
func middle(ids []int) int {
	if len(ids) == 0 {
		return 0
	}
	return ids[(len(ids)-1)/2]
}

type history struct {
	District, Customer int
	Date, Amount       int64
	Data               string
}

func paymentRecord(r *Request, customer int, warehouse, district site) history {
	return history{r.District, customer, r.Now, r.Amount, warehouse.Name + "    " + district.Name}
}

type item struct {
	Name, Data string
	Image      int
	Price      int64
}

// stockText is what never changes of an item's stock.
type stockText struct {
	Data string
	Info [Districts]string
}

// level is the rest of it. No order is remote, so Remote stays zero.
type level struct{ Quantity, YTD, Orders, Remote int32 }

// take restocks by 91 when fewer than 10 would be left.
func (l *level) take(n int32) {
	if l.Quantity -= n; l.Quantity < 10 {
		l.Quantity += 91
	}
	l.YTD += n
	l.Orders++
}

// giveBack undoes take exactly, because a quantity is always from 10 to 100.
func (l *level) giveBack(n int32) {
	if l.Quantity += n; l.Quantity > 100 {
		l.Quantity -= 91
	}
	l.YTD -= n
	l.Orders--
}

// Quote is what an order needs to know of an item.
type Quote struct {
	Name, Info string
	Price      int64
	Brand      bool
}

func quoteOf(i *item, s *stockText, district int) Quote {
	return Quote{i.Name, s.Info[district-1], i.Price, strings.Contains(i.Data, original) && strings.Contains(s.Data, original)}
}

const original = "ORIGINAL"

// header is an order without its lines. Carrier is 0 until it is delivered.
type header struct {
	Customer, Carrier, LineCount int
	Date                         int64
	AllLocal                     bool
}

// Line is a line of an order. Delivered is a time, or 0.
type Line struct {
	Item, Warehouse, Quantity int
	Amount, Delivered         int64
	Info                      string
}

func lineOf(w Want, q Quote) Line {
	return Line{Item: int(w.Item), Warehouse: 1, Quantity: int(w.Quantity), Amount: int64(w.Quantity) * q.Price, Info: q.Info}
}

type order struct {
	header
	lines []Line
}

func newHeader(r *Request) header {
	return header{Customer: r.Customer, LineCount: len(r.Wants), Date: r.Now, AllLocal: true}
}

func total(sum int64, discount, taxes int) int64 {
	return sum * int64(10_000-discount) * int64(10_000+taxes) / 100_000_000
}
