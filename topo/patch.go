package topo

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// A setting is a field of a Patch, under the key that files and the prompt
// know it by.
type setting struct {
	key     string
	parse   func(*Patch, string) error
	format  func(*Patch) (text string, isSet bool)
	unshare func(*Patch)
}

func newSetting[T any](key string, field func(*Patch) **T, parse func(string) (T, error), format func(T) string) setting {
	return setting{
		key: key,
		parse: func(p *Patch, s string) error {
			v, err := parse(s)
			if err != nil {
				return cmp.Or(netemHint(key, s), err)
			}
			*field(p) = &v
			return nil
		},
		format: func(p *Patch) (string, bool) {
			if v := *field(p); v != nil {
				return format(*v), true
			}
			return "", false
		},
		unshare: func(p *Patch) { unshare(field(p)) },
	}
}

var settings = []setting{
	newSetting("rate", func(p *Patch) **Rate { return &p.Rate }, ParseRate, Rate.String),
	newSetting("delay", func(p *Patch) **time.Duration { return &p.Delay }, parseDelay, formatDuration),
	newSetting("jitter", func(p *Patch) **time.Duration { return &p.Jitter }, parseDelay, formatDuration),
	newSetting("loss", func(p *Patch) **Probability { return &p.Loss }, ParseProbability, Probability.String),
	newSetting("loss_burst", func(p *Patch) **float64 { return &p.LossBurst }, parseLossBurst, decimal),
	newSetting("reorder", func(p *Patch) **Probability { return &p.Reorder }, ParseProbability, Probability.String),
	newSetting("duplicate", func(p *Patch) **Probability { return &p.Duplicate }, ParseProbability, Probability.String),
	newSetting("corrupt", func(p *Patch) **Probability { return &p.Corrupt }, ParseProbability, Probability.String),
	newSetting("queue", func(p *Patch) **Size { return &p.Queue }, parseLimit, formatSize),
	newSetting("ecn", func(p *Patch) **Size { return &p.ECN }, parseECN, formatECN),
	newSetting("aqm", func(p *Patch) **AQM { return &p.AQM }, ParseAQM, formatAQM),
	newSetting("trace", func(p *Patch) **Trace { return &p.Trace }, parseTrace, Trace.String),
	newSetting("mtu", func(p *Patch) **int { return &p.MTU }, parseLinkMTU, formatLinkMTU),
}

func settingKeys() []string {
	keys := make([]string, len(settings))
	for i, s := range settings {
		keys[i] = s.key
	}
	return keys
}

func parseDelay(s string) (time.Duration, error) {
	d, err := parseDuration(s)
	if err != nil {
		return 0, err
	}
	return d, checkDelay(d)
}

func parseLossBurst(s string) (float64, error) {
	frames, err := strconv.ParseFloat(strings.TrimSpace(s), 64)
	if err != nil {
		return 0, fmt.Errorf("%s is not a number of frames; write one such as 3", quote(s))
	}
	return frames, checkLossBurst(frames)
}

func parseLimit(s string) (Size, error) {
	size, err := ParseSize(s)
	if err == nil && size == (Size{}) {
		err = fmt.Errorf("%s would hold nothing; write 1 or more", quote(s))
	}
	return size, err
}

func parseECN(s string) (Size, error) {
	switch on, err := parseBool(s); {
	case err != nil:
		return ParseSize(s)
	case on:
		return ECNOn(), nil
	}
	return Size{}, nil
}

func formatECN(s Size) string {
	if s == ECNOn() {
		return "on"
	}
	return formatSize(s)
}

func formatSize(s Size) string { return strings.TrimSuffix(s.String(), " packets") }

func (p *Patch) set(key, value string) error {
	for _, s := range settings {
		if s.key != keyword(key) {
			continue
		}
		if _, isSet := s.format(p); isSet {
			return fmt.Errorf("%s is given twice; keep one", s.key)
		}
		if err := s.parse(p, value); err != nil {
			return fmt.Errorf("%s %w", s.key, err)
		}
		return nil
	}
	return fmt.Errorf("unknown setting %s; %s", quote(key), cmp.Or(parameterHint(keyword(key), value), meantKey(key, settingKeys())))
}

// ParsePatch reads settings such as "rate=10Mbps delay=5ms", with the keys and
// units of a topology file. They may come in one string or in several. A trace is
// read from its file, relative to the working directory.
func ParsePatch(words ...string) (Patch, error) {
	var pairs []string
	for _, word := range strings.Fields(strings.Join(words, " ")) {
		// A word without a key continues a value, as in "rate=10 Mbit/s".
		if len(pairs) > 0 && !strings.Contains(word, "=") {
			pairs[len(pairs)-1] += " " + word
		} else {
			pairs = append(pairs, word)
		}
	}
	if len(pairs) == 0 {
		return Patch{}, errors.New("no settings; write some such as rate=10Mbps delay=5ms")
	}
	var p Patch
	var errs []error
	for _, pair := range pairs {
		if key, value, ok := strings.Cut(pair, "="); ok {
			errs = append(errs, p.set(key, unquoted(value)))
		} else {
			errs = append(errs, fmt.Errorf("%s is not a setting; write key=value, such as rate=10Mbps", quote(pair)))
		}
	}
	if err := errors.Join(errs...); err != nil {
		return Patch{}, err
	}
	return p, nil
}

// unquoted takes off the quotes in which a shell's user would put a value of several words.
func unquoted(value string) string {
	if last := len(value) - 1; last > 0 && value[0] == value[last] && (value[0] == '"' || value[0] == '\'') {
		return value[1:last]
	}
	return value
}

// linkParts matches a setting and the comma after it. Commas in brackets are a trace's.
var linkParts = regexp.MustCompile(`(?:\[[^][=]*\]|[^,])*,`)

// ParseMininetLink reads the argument of Mininet's --link option, such as
// "tc,bw=10,delay=5ms,loss=1". As in Mininet, a bare bw is in Mb/s and a bare
// loss in percent, and enable_red and enable_ecn stand for RED with Mininet's
// parameters. The keys that [ParsePatch] knows work too.
func ParseMininetLink(spec string) (Patch, error) {
	var p Patch
	var errs []error
	enabled := map[string]bool{}
	for i, part := range linkParts.FindAllString(spec+",", -1) {
		part = strings.TrimSuffix(part, ",")
		key, value, ok := strings.Cut(part, "=")
		key, value = keyword(key), strings.Trim(value, `'" `)
		switch {
		case ok:
		case key == "", i == 0 && (key == "tc" || key == "tcu" || key == "default" || key == "ovs"):
			continue
		default:
			errs = append(errs, fmt.Errorf("%s is not a setting; write a link such as tc,bw=1.5,delay=5ms", quote(part)))
			continue
		}
		switch key {
		case "bw":
			key, value = "rate", withUnit(value, "Mbps")
		case "loss":
			value = withUnit(value, "%")
		case "max_queue_size":
			key = "queue"
		case "enable_red", "enable_ecn":
			on, err := parseBool(cmp.Or(map[string]string{"0": "false", "1": "true"}[value], value))
			if err != nil {
				errs = append(errs, fmt.Errorf("%s %w", key, err))
			}
			enabled[key] = on
			continue
		case "use_htb", "use_hfsc", "use_tbf":
			// These choose how tc shapes, not what the link does.
			continue
		case "latency_ms":
			errs = append(errs, errors.New("latency_ms is not supported; limit the queue to what the link sends in that time, as in queue=25kB"))
			continue
		case "speedup":
			errs = append(errs, errors.New("speedup is not supported; give a link's directions their own rates with forward and reverse in a topology file"))
			continue
		case "gro", "txo", "rxo":
			errs = append(errs, fmt.Errorf("%s is not a setting of a link; leave it out, and set offloads with ethtool in a host", key))
			continue
		}
		errs = append(errs, p.set(key, value))
	}
	if err := errors.Join(errs...); err != nil {
		return Patch{}, err
	}
	if enabled["enable_red"] || enabled["enable_ecn"] {
		p.enableRED(enabled["enable_ecn"])
	}
	return p, nil
}

// withUnit gives a bare number the unit that its format implies.
func withUnit(value, unit string) string {
	if _, err := strconv.ParseFloat(strings.TrimSpace(value), 64); err == nil {
		return value + unit
	}
	return value
}

// String returns the settings in the form that [ParsePatch] reads.
func (p Patch) String() string {
	var words []string
	for _, s := range settings {
		if text, isSet := s.format(&p); isSet {
			words = append(words, s.key+"="+text)
		}
	}
	return strings.Join(words, " ")
}

// changesFrom returns the patch that turns base's settings into s's.
func (s Shape) changesFrom(base Shape) Patch {
	p := Patch{
		Rate: changed(s.Rate, base.Rate), Delay: changed(s.Delay, base.Delay), Jitter: changed(s.Jitter, base.Jitter),
		Loss: changed(s.Loss, base.Loss), LossBurst: changed(s.LossBurst, base.LossBurst),
		Reorder: changed(s.Reorder, base.Reorder), Duplicate: changed(s.Duplicate, base.Duplicate),
		Corrupt: changed(s.Corrupt, base.Corrupt), Queue: changed(s.Queue, base.Queue), ECN: changed(s.ECN, base.ECN),
		AQM: changed(s.AQM, base.AQM), Trace: changed(s.Trace, base.Trace), MTU: changed(s.MTU, base.MTU),
	}
	if p.Rate != nil && !s.Trace.IsZero() {
		p.Trace = &s.Trace // which the rate alone would end
	}
	return p
}

func changed[T comparable](v, base T) *T {
	if v == base {
		return nil
	}
	return &v
}

// String returns the settings that are not zero, such as "rate=10Mbps queue=100".
func (s Shape) String() string {
	p := s.changesFrom(Shape{})
	p.Trace = nil
	text := p.String()
	if !s.Trace.IsZero() {
		text += " trace=" + cmp.Or(s.Trace.data.path, fmt.Sprintf("(%d times in %v)", s.Trace.Len(), s.Trace.Period()))
	}
	if len(s.Queues) > 1 {
		text += fmt.Sprintf(" queues=%d scheduler=%v", len(s.Queues), s.Scheduler)
	}
	return strings.TrimSpace(text)
}
