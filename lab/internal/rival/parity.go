package rival

// parityTable solves Hairpin's decision process for one independent loss rate:
//
//	V(l,n) = min over k of λk/F + Σ P(m | n,k) V(l−1,m),  V(l,0) = 0,  V(0,n) = 1
//
// where l rounds remain, n packets are missing, k parity packets go with them,
// and m are missing afterwards.
type parityTable struct {
	loss    float64
	price   float64     // of one parity packet, λ/F
	lost    [][]float64 // [n][j]: the chance that j of n packets are lost
	choices [maxChances + 1][]choice
}

type choice struct {
	parity int
	cost   float64
	solved bool
}

func newParityTable(loss, price float64, most int) *parityTable {
	t := &parityTable{loss: loss, price: price, lost: [][]float64{{1}}}
	for l := range t.choices {
		t.choices[l] = make([]choice, most+1)
	}
	return t
}

func (t *parityTable) binomial(n int) []float64 {
	for len(t.lost) <= n {
		fewer := t.lost[len(t.lost)-1]
		row := make([]float64, len(fewer)+1)
		for j, p := range fewer {
			row[j] += p * (1 - t.loss)
			row[j+1] += p * t.loss
		}
		t.lost = append(t.lost, row)
	}
	return t.lost[n]
}

// best returns the choice for missing > 0 packets.
func (t *parityTable) best(chances, missing int) choice {
	if chances == 0 {
		return choice{cost: 1}
	}
	best := &t.choices[chances][missing]
	for k, solved := 0, best.solved; !solved && (k == 0 || t.price*float64(k) < best.cost); k++ {
		data, parity := t.binomial(missing), t.binomial(k)
		cost := t.price * float64(k)
		var short float64 // the chance that fewer than m parity packets arrive
		for m := 1; m <= missing; m++ {
			if m <= k+1 {
				short += parity[k-m+1]
			}
			cost += data[m] * short * t.best(chances-1, m).cost
		}
		if k == 0 || cost < best.cost {
			*best = choice{k, cost, true}
		}
	}
	return *best
}
