package stream

import "slices"

// sender cuts messages into segments, and keeps each until it is acknowledged.
type sender struct {
	queue   [][]byte
	flights []flight // by number
	bytes   int      // in flights
	next    uint64   // the number of the next segment
	closing bool
	ended   bool // the last segment has been cut
}

type flight struct {
	segment *Segment
	serial  uint64 // of the packet that last carried it
}

// take returns the segment for the packet with the given serial, if there is one to send.
func (s *sender) take(echoed, serial uint64) *Segment {
	if f := s.lost(echoed); f != nil {
		f.serial = serial
		return f.segment
	}
	if !s.ready() {
		return nil
	}
	segment := s.cut()
	s.flights = append(s.flights, flight{segment, serial})
	s.bytes += segment.size()
	return segment
}

func (s *sender) lost(echoed uint64) *flight {
	for i := range s.flights {
		if s.flights[i].serial <= echoed {
			return &s.flights[i]
		}
	}
	return nil
}

// ready reports whether there is a new segment to cut, and room for it in the window.
func (s *sender) ready() bool {
	if len(s.flights) > 0 && (s.bytes+maxSegment > windowBytes || s.next-s.flights[0].segment.Number >= windowCount) {
		return false
	}
	return len(s.queue) > 0 || s.closing && !s.ended
}

func (s *sender) cut() *Segment {
	segment := &Segment{Number: s.next}
	s.next++
	for room := maxSegment - chunkOverhead; len(s.queue) > 0 && room > 0; {
		chunk := s.queue[0]
		if len(chunk) > room {
			chunk, s.queue[0], segment.More = chunk[:room], chunk[room:], true
		} else {
			s.queue[0], s.queue = nil, s.queue[1:]
		}
		segment.Chunks = append(segment.Chunks, chunk)
		room -= len(chunk) + chunkOverhead
	}
	s.ended = s.closing && len(s.queue) == 0
	segment.Last = s.ended
	return segment
}

func (s *sender) acknowledge(received, held uint64) {
	s.flights = slices.DeleteFunc(s.flights, func(f flight) bool {
		n := f.segment.Number
		if n >= received && held>>(n-received)&1 == 0 {
			return false
		}
		s.bytes -= f.segment.size()
		return true
	})
}

func (s *sender) finished() bool { return s.ended && len(s.flights) == 0 }

func (s *Segment) size() (size int) {
	for _, chunk := range s.Chunks {
		size += len(chunk) + chunkOverhead
	}
	return size
}
