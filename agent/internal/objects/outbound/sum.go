package outbound

import (
	"cmp"
	"fmt"
)

// Sum gives one result for an object that went to several peers. It has the longest
// delay, and an error unless every peer stored the object.
func Sum(name string, deliveries []Delivery) (sum Result, err error) {
	sum, failed := Result{To: All, OnTime: true, Name: name}, 0
	for _, d := range deliveries {
		if d.Err != nil {
			failed, err = failed+1, cmp.Or(err, d.Err)
		}
		sum.OnTime, sum.Unconfirmed = sum.OnTime && d.OnTime, sum.Unconfirmed || d.Unconfirmed
		sum.SHA256, sum.Scheme, sum.Action = cmp.Or(sum.SHA256, d.SHA256), cmp.Or(sum.Scheme, d.Scheme), cmp.Or(sum.Action, d.Action)
		sum.Delay, sum.SentBytes, sum.RepairRounds = max(sum.Delay, d.Delay), sum.SentBytes+d.SentBytes, max(sum.RepairRounds, d.RepairRounds)
	}
	if sum.Delivered = failed == 0; !sum.Delivered {
		sum.Delay, err = 0, fmt.Errorf("%d of %d peers did not confirm the object; the first: %w", failed, len(deliveries), err)
	}
	return sum, err
}
