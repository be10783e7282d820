package stream

import "fmt"

// receiver puts segments in order, and joins their chunks into messages.
type receiver struct {
	received uint64
	held     uint64 // as in Packet
	early    [windowCount]*Segment
	partial  []byte

	count, bytes int // not yet reported
}

// add appends the messages that a segment completes. An error ends the stream, after them.
func (r *receiver) add(segment *Segment, messages [][]byte) ([][]byte, error) {
	if segment.Number < r.received {
		return messages, nil
	}
	ahead, size := segment.Number-r.received, segment.size()
	if ahead >= windowCount || size > maxSegment {
		return messages, fmt.Errorf("%w: it exceeds the window", ErrMalformed)
	}
	r.count++
	r.bytes += size
	r.early[segment.Number%windowCount] = segment
	for r.held |= 1 << ahead; r.held&1 != 0; r.held >>= 1 {
		slot := &r.early[r.received%windowCount]
		segment, *slot = *slot, nil
		r.received++
		for i, chunk := range segment.Chunks {
			more := segment.More && i == len(segment.Chunks)-1
			if len(r.partial)+len(chunk) > MaxMessage {
				return messages, ErrTooLarge
			}
			if more {
				r.partial = append(r.partial, chunk...)
				continue
			}
			if r.partial != nil {
				chunk, r.partial = append(r.partial, chunk...), nil
			}
			messages = append(messages, chunk)
		}
		if segment.Last {
			return messages, ErrPeerClosed
		}
	}
	return messages, nil
}

// urgent reports whether the peer needs an acknowledgement now, to fill a gap or to keep sending.
func (r *receiver) urgent() bool {
	return r.held != 0 || r.count >= windowCount/4 || r.bytes >= windowBytes/4
}

func (r *receiver) report() (received, held uint64) {
	r.count, r.bytes = 0, 0
	return r.received, r.held
}
