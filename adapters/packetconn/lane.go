package packetconn

import "time"

const (
	// laneLimit is the length of a lane, in packets, at which writes to its peer are refused. Packets that are
	// already in the discipline are still added.
	laneLimit = 256

	// maxLanes bounds the goroutines and memory of stalled peers. Past it, the link waits for the next one.
	maxLanes = 1024

	// A lane asks a busy socket again after a pause that doubles from the first of these to the second.
	firstPause, longestPause = time.Millisecond, 32 * time.Millisecond
)

// lane is a side queue for a peer whose writes block, with a goroutine of its own. Its packets have already left the
// discipline. It is removed once it is empty.
type lane struct {
	key     laneKey
	packets []*Packet // under the sender's lock
}

// laneKey names what blocks: one peer of a socket, or a whole UDP socket, whose peers share its buffer.
type laneKey struct {
	conn *Conn
	peer uint64
}

func (c *Conn) laneKey(to destination) laneKey {
	if c.udp != nil {
		return laneKey{conn: c}
	}
	return laneKey{c, to.key}
}

// blocksOthers reports whether a write that blocks could delay anyone else. If not, the packets are better off
// waiting in the discipline than in a lane.
func (c *Conn) blocksOthers() bool { return !c.link.private || c.udp == nil && c.manyPeers.Load() }

// newLane returns an empty lane for p's peer, or nil if it is not to have one. The lock is held, and the caller
// starts a goroutine.
func (s *sender) newLane(p *Packet) *lane {
	if !p.conn.blocksOthers() || len(s.lanes) == maxLanes {
		return nil
	}
	ln := &lane{key: p.conn.laneKey(p.to)}
	s.lanes[ln.key] = ln
	p.conn.lanes.Add(1)
	s.goroutines++
	return ln
}

// openLane sets aside a packet that its socket was too busy for, and reports whether it could.
func (s *sender) openLane(p *Packet) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	ln := s.newLane(p)
	if ln == nil {
		return false
	}
	ln.packets = append(ln.packets, p)
	go func() {
		defer s.exit()
		s.serve(ln)
	}()
	return true
}

// joinLane adds p to its peer's lane, and reports whether there is one.
func (s *sender) joinLane(p *Packet) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	ln := s.lanes[p.conn.laneKey(p.to)]
	if ln != nil {
		ln.packets = append(ln.packets, p)
	}
	return ln != nil
}

func (s *sender) laneIsFull(key laneKey) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	ln := s.lanes[key]
	return ln != nil && len(ln.packets) >= laneLimit
}

// serve sends a lane's packets until there are none, and removes it.
func (s *sender) serve(ln *lane) {
	var w batchWriter
	for p := s.next(ln); p != nil; p = s.next(ln) {
		for pause := firstPause; ; pause = min(2*pause, longestPause) {
			if _, busy := s.sendSome(&w, []*Packet{p}, false); !busy {
				break
			}
			time.Sleep(pause) // To wait in the write would lock the socket against its other peers.
		}
	}
}

func (s *sender) next(ln *lane) (p *Packet) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(ln.packets) == 0 {
		delete(s.lanes, ln.key)
		ln.key.conn.lanes.Add(-1)
		return nil
	}
	p, ln.packets = ln.packets[0], ln.packets[1:]
	return p
}

// sendWatched is the leader's write to an opaque socket. If it took so long that a new leader has taken over, it
// returns the lane that the caller is left to serve.
func (s *sender) sendWatched(p *Packet) *lane {
	key := p.conn.laneKey(p.to)
	s.mu.Lock()
	s.watched, s.stallsAt = p, time.Now().Add(stallTime)
	s.watchdog.Reset(stallTime)
	s.mu.Unlock()

	if err := p.conn.sendPlain(p, p.oob()); err != nil {
		p.conn.fail(p.to, err)
	}

	defer s.link.release(p)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.watched != p {
		return s.lanes[key]
	}
	s.watched = nil
	s.watchdog.Stop()
	return nil
}

// takeOver runs when the watchdog fires. It becomes the leader if the present one is stuck.
func (s *sender) takeOver() {
	s.mu.Lock()
	stuck := s.watched != nil && time.Until(s.stallsAt) <= 0
	if stuck && s.newLane(s.watched) == nil {
		stuck = false
		s.watchdog.Reset(stallTime)
	} else if stuck {
		s.watched = nil
	}
	s.mu.Unlock()
	if stuck {
		s.lead()
	}
}
