// Package pepd solves the Markov chain of "PEPD: A Priority Based Packet Discard
// Scheme to Provide Service Differentiation in Internet" (Su and Atiquzzaman).
//
// Packets arrive as a Poisson process and take exponential times to serve.
// Messages are geometric in length and not interleaved. The queue's length counts
// the packet in service, and is read just before an arrival.
//
// The paper's equations contradict each other as printed. Below the low
// threshold every message is admitted, so the flow from discarding mode is qλ and
// not qhλ; and those for discarding mode below that threshold are missing.
package pepd

import (
	"errors"
	"fmt"
)

// maxBuffer is the largest buffer that can be solved.
const maxBuffer = 1_000_000

// Traffic is what is offered to the buffer.
type Traffic struct {
	MeanLength float64 // of a message, in packets: the paper's 1/q
	HighShare  float64 // of messages with high priority: h
	Load       float64 // λ/μ
}

// A Buffer is a size and two thresholds, in packets: the paper's N, LT and HT.
type Buffer struct {
	Size, Low, High int
}

// A Solution is the steady state. Each goodput is the share of the packets
// offered that leave in a whole message.
type Solution struct {
	Goodput, GoodputHigh, GoodputLow float64
	MeanQueue                        float64
}

// Validate says what is wrong with the traffic, in the names of the flags.
func (t Traffic) Validate() error {
	switch {
	case !(t.MeanLength >= 1 && t.MeanLength <= 1e6):
		return errors.New("--mean-length is in packets; use 1 to 1000000")
	case t.HighShare != 0 && !(t.HighShare >= 1e-9 && t.HighShare <= 1):
		return errors.New("--high-share is a fraction; use 0, or 0.000000001 to 1")
	case !(t.Load >= 1e-6 && t.Load <= 1e6):
		return errors.New("--load is the offered rate over the link's; use 0.000001 to 1000000, such as 1.6")
	}
	return nil
}

// Validate says what is wrong with the buffer, in the names of the flags.
func (b Buffer) Validate() error {
	switch {
	case b.Size < 1 || b.Size > maxBuffer:
		return fmt.Errorf("--buffer is in packets; use 1 to %d", maxBuffer)
	case b.Low < 0 || b.Low > b.High || b.High > b.Size:
		return fmt.Errorf("the thresholds must be in order; use 0 <= --low (%d) <= --high (%d) <= --buffer (%d)", b.Low, b.High, b.Size)
	}
	return nil
}

// Solve solves the chain, in time proportional to the buffer's size. Both
// arguments must be valid.
func Solve(t Traffic, b Buffer) Solution { return solve(t, b, goodPackets(t, b.Size)) }

func solve(t Traffic, b Buffer, good []float64) (s Solution) {
	for length, share := range occupancy(t, b) {
		s.MeanQueue += float64(length) * share
		if length < b.High {
			s.GoodputHigh += share * good[length+1] / t.MeanLength
		}
		if length < b.Low {
			s.GoodputLow += share * good[length+1] / t.MeanLength
		}
	}
	s.GoodputHigh, s.GoodputLow = min(s.GoodputHigh, 1), min(s.GoodputLow, 1) // rounding can pass 1
	s.Goodput = t.HighShare*s.GoodputHigh + (1-t.HighShare)*s.GoodputLow
	return s
}

// admitted returns the share of new messages that a queue of this length admits.
func admitted(t Traffic, b Buffer, length int) float64 {
	switch {
	case length < b.Low:
		return 1
	case length < b.High:
		return t.HighShare
	default:
		return 0
	}
}

// occupancy returns the share of time that the queue has each length.
//
// With x and y the probabilities of a length in normal and in discarding mode,
// μ = 1 and p = 1−q, two equations tie each length to the next:
//
//	λ(p + qa)·x + λqa·y = x' + y'     as many steps up as down
//	(λqa + 1)·y = λq(1−a)·x + y'      the balance of discarding mode
//
// Solved from the top down they need no subtraction, so rounding does not grow.
func occupancy(t Traffic, b Buffer) []float64 {
	const rescaleAt = 1e100
	load, q := t.Load, 1/t.MeanLength
	shares := make([]float64, b.Size+1)

	x, y := 1.0, load // at the top, any arrival starts to discard
	shares[b.Size] = x + y
	top := b.Size // the shares above it are zero
	for i := b.Size - 1; i >= 0; i-- {
		a, served := admitted(t, b, i), float64(min(i, 1))
		up, resume, refuse := load*(1-q+q*a), load*q*a, load*q*(1-a)

		if determinant := up*(resume+served) + resume*refuse; determinant > 0 {
			x, y = (resume*x+served*(x+y))/determinant, (up*y+refuse*(x+y))/determinant
		} else {
			// Nothing gets past this length.
			clear(shares[i : top+1])
			x, y, top = 1, refuse, i
		}
		shares[i] = x + y

		if shares[i] > rescaleAt {
			x, y = x/rescaleAt, y/rescaleAt
			for j := i; j <= top; j++ {
				shares[j] /= rescaleAt
			}
			for shares[top] == 0 {
				top--
			}
		}
	}

	var total float64
	for _, share := range shares {
		total += share
	}
	for i := range shares {
		shares[i] /= total
	}
	return shares
}

// goodPackets returns, for the length of the queue just after a message's first
// packet, how many good packets the message is expected to yield.
func goodPackets(t Traffic, size int) []float64 {
	ends := make([]float64, size+1)
	for i := range ends {
		ends[i] = 1 / t.MeanLength
	}
	completes := overMessage(t, ends)
	return overMessage(t, completes)
}

// overMessage solves f(k) = c(k) + p·E[f(m+1)] for k from 1, where m is the
// length that the next arrival finds after a length of k, and f is 0 if that
// arrival overflows.
//
// Each packet leaves before the next arrival with probability b, which makes the
// system tridiagonal: f(k) − c(k) = p(1−b)·f(k+1) + b·(f(k−1) − c(k−1)).
func overMessage(t Traffic, c []float64) []float64 {
	p, b := 1-1/t.MeanLength, 1/(1+t.Load)
	size := len(c) - 1

	// Going up, write f(k) − c(k) as excess[k] + slope[k]·f(k+1).
	excess, slope := make([]float64, size+1), make([]float64, size+1)
	slope[0] = p // an empty queue stays empty until the next arrival
	for k := 1; k <= size; k++ {
		scale := 1 - b*slope[k-1]
		excess[k] = b * (excess[k-1] + slope[k-1]*c[k]) / scale
		slope[k] = p * (1 - b) / scale
	}

	f := make([]float64, size+2)
	for k := size; k >= 1; k-- {
		f[k] = c[k] + excess[k] + slope[k]*f[k+1]
	}
	return f[:size+1]
}
