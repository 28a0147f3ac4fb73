package layout

import (
	"math"
	"slices"
)

// isSatellite reports whether a node is a host that hangs from one switch.
func (l *Layout) isSatellite(i int) bool {
	return l.Nodes[i].Host && len(l.neighbours[i]) == 1 && !l.Nodes[l.neighbours[i][0]].Host
}

func (l *Layout) satellitesOf(i int) []int {
	return slices.DeleteFunc(slices.Clone(l.neighbours[i]), func(j int) bool { return !l.isSatellite(j) })
}

// orbit returns how far a switch's satellites stand from it.
func (l *Layout) orbit(satellites []int) float64 {
	if len(satellites) < 2 {
		return minOrbit
	}
	// They must fit into a right angle.
	return max(minOrbit, float64(len(satellites)+1)*l.widest(satellites)/(math.Pi/2))
}

// placeSatellites fans each switch's hosts out in the widest angle between its
// other links.
func (l *Layout) placeSatellites() {
	taken := make([]Point, len(l.Nodes))
	for i, n := range l.Nodes {
		if taken[i] = n.Point; l.isSatellite(i) {
			taken[i].X = math.Inf(1)
		}
	}
	for i, n := range l.Nodes {
		satellites := l.satellitesOf(i)
		if len(satellites) == 0 {
			continue
		}
		start, span := l.widestAngle(i)
		radius := l.orbit(satellites)
		at := func(share float64) Point {
			sin, cos := math.Sincos(start + span*share)
			// To the side, the switch's name is in the way.
			return n.plus(Point{cos * max(radius, (n.Width()+l.widest(satellites))/2), sin * radius})
		}
		for nth, j := range satellites {
			l.Nodes[j].Point = at(float64(nth+1) / float64(len(satellites)+1))
		}
		if only := &l.Nodes[satellites[0]]; len(satellites) == 1 && !l.onGrid {
			for _, share := range []float64{0.35, 0.65, 0.2, 0.8} {
				if room(taken, i, at(share)) > room(taken, i, only.Point) {
					only.Point = at(share)
				}
			}
		}
		for _, j := range satellites {
			taken[j] = l.Nodes[j].Point
		}
	}
}

// room returns the distance from p to the nearest point but one, up to what a
// host needs.
func room(taken []Point, except int, p Point) float64 {
	least := 1.25 * minOrbit
	for i, q := range taken {
		if i != except && math.Abs(q.X-p.X) < least {
			least = min(least, q.minus(p).length())
		}
	}
	return least
}

func (l *Layout) widestAngle(i int) (start, span float64) {
	if l.onGrid {
		return 0, math.Pi / 2
	}
	var angles []float64
	for _, j := range l.neighbours[i] {
		if way := l.Nodes[j].minus(l.Nodes[i].Point); !l.isSatellite(j) {
			angles = append(angles, math.Atan2(way.Y, way.X))
		}
	}
	if len(angles) == 0 {
		return -math.Pi / 2, 2 * math.Pi
	}
	slices.Sort(angles)
	angles = append(angles, angles[0]+2*math.Pi)
	for nth, angle := range angles[1:] {
		if angle-angles[nth] > span {
			start, span = angles[nth], angle-angles[nth]
		}
	}
	return start, span
}
