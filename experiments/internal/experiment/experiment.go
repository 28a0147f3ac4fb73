package experiment

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"github.com/tppnet/tppnet/emu"
	"github.com/tppnet/tppnet/topo"
)

// A Spec describes an experiment.
type Spec struct {
	Name string
	// About says in a sentence or two what it shows.
	About string
	// Topology is the text of its topology file. Without one, there is no -topo
	// or -link.
	Topology []byte
	// Duration is the default of -duration, the length of each phase, and
	// MinDuration the least that makes sense, or zero for a millisecond. With
	// DurationUsage, there is no default: [Run.Duration] is zero without the flag.
	Duration, MinDuration time.Duration
	// DurationUsage, if set, says what -duration means here.
	DurationUsage string
	// Saturates says that it runs the machine flat out on purpose. Its fidelity is
	// judged like any other's, but a failure is worded as what it means there.
	Saturates bool
	// NeedsLinux says that it measures Linux hosts in real time. It then has no
	// -virtual, and exits with [Unsupported] where they cannot run.
	NeedsLinux bool
	// AlwaysVirtual says that it runs in virtual time with or without -virtual.
	AlwaysVirtual bool
	// NoNetwork says that it starts none, and so has no -duration or -virtual.
	NoNetwork bool
	// Needs, if set, says what this machine lacks. It then exits with [Unsupported].
	Needs func() error
	// Flags, if set, adds the experiment's own.
	Flags func(*flag.FlagSet)
	// Prepare, if set, refuses bad input before anything has been created.
	Prepare func(*Run) error
	Run     func(context.Context, *Run) error
}

// The exit statuses.
const (
	passed      = 0
	failed      = 1
	misused     = 2
	interrupted = 130
)

// Unsupported is the exit status of an experiment that this machine cannot run:
// EX_UNAVAILABLE of sysexits.h.
const Unsupported = 69

// Main runs an experiment as a program, and exits.
func Main(spec Spec) {
	emu.Init()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	status := Execute(ctx, spec, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	os.Exit(status)
}

// Execute runs an experiment with these arguments and returns its exit status.
// The table of checks goes to stdout; progress and errors go to stderr.
func Execute(ctx context.Context, spec Spec, args []string, stdout, stderr io.Writer) int {
	r := &Run{log: stderr, result: Result{Format: ResultFormat, Experiment: spec.Name, About: spec.About, Time: RealTime, Checks: []Check{}}}
	r.result.Fidelity.Saturates = spec.Saturates
	r.result.noNetwork = spec.NoNetwork
	network, err := r.parseFlags(spec, args)
	if errors.Is(err, flag.ErrHelp) {
		return passed
	} else if err != nil {
		return misused
	}
	if err := r.prepare(spec, network); err != nil {
		fmt.Fprintln(stderr, err)
		return failed
	}
	if spec.Needs != nil {
		if err := spec.Needs(); err != nil {
			fmt.Fprintf(stderr, "%s: %v\n", spec.Name, err)
			return Unsupported
		}
	}
	if err := r.chooseClock(ctx, spec); err != nil {
		fmt.Fprintln(stderr, err)
		return Unsupported
	}
	undo, err := makeOutput(r.Out)
	if err != nil {
		fmt.Fprintf(stderr, "%s: %v\n", spec.Name, err)
		return failed
	}
	defer undo()
	err = r.perform(ctx, spec)
	if ctx.Err() != nil {
		r.finish(errors.New("interrupted"), stdout)
		return interrupted
	}
	if !r.finish(err, stdout) {
		return failed
	}
	return passed
}

// finish prints and writes the result of a run that ended with an error or none. It
// reports whether all went well.
func (r *Run) finish(runErr error, stdout io.Writer) bool {
	name := r.result.Experiment
	if runErr != nil {
		fmt.Fprintf(r.log, "%s: %v\n", name, runErr)
		if !r.measured() {
			fmt.Fprintf(r.log, "%s: nothing had been measured, so no results were written\n", name)
			return false
		}
		r.result.MarkIncomplete(runErr.Error())
	}
	dir, err := r.write()
	r.result.print(stdout)
	if err != nil {
		fmt.Fprintf(r.log, "%s: %v\n", name, err)
		return false
	}
	if r.result.Incomplete == "" {
		fmt.Fprintf(stdout, "\nWrote the figure, samples and result.json to %s\n", dir)
	} else {
		fmt.Fprintf(stdout, "\nWrote the incomplete results to %s\n", dir)
	}
	return r.result.OK()
}

func (r *Run) parseFlags(spec Spec, args []string) (network topologyFlags, err error) {
	flags := flag.NewFlagSet(spec.Name, flag.ContinueOnError)
	flags.SetOutput(r.log)
	flags.Usage = func() {
		fmt.Fprintf(r.log, "Usage: %s [flags]\n\n%s\n\n", spec.Name, spec.About)
		flags.PrintDefaults()
	}
	flags.StringVar(&r.Out, "out", filepath.Join("out", spec.Name), "`directory` for the figure, samples and result.json")
	flags.Uint64Var(&r.Seed, "seed", 1, "seed of the random choices")
	if !spec.NoNetwork {
		flags.DurationVar(&r.Duration, "duration", spec.Duration, cmp.Or(spec.DurationUsage, "length of each phase, such as 5s"))
	}
	var virtual bool
	if !spec.NeedsLinux && !spec.NoNetwork {
		flags.BoolVar(&virtual, "virtual", spec.AlwaysVirtual, "run on in-memory hosts in virtual time: exact, repeatable, and on any machine")
	}
	if spec.Topology != nil {
		flags.Func("topo", "topology `file`, or a generator such as fattree,4, in place of the built-in one", func(source string) error {
			network.source = &source
			return nil
		})
		flags.StringVar(&network.link, "link", "", "Mininet's `settings` for every link, such as tc,bw=10,delay=5ms")
	}
	if spec.Flags != nil {
		spec.Flags(flags)
	}
	if err := flags.Parse(args); err != nil {
		return network, err
	}
	if virtual || spec.AlwaysVirtual {
		r.result.Time = VirtualTime
	}
	flags.Visit(func(f *flag.Flag) { r.given = append(r.given, f.Name) })
	switch least := cmp.Or(spec.MinDuration, time.Millisecond); {
	case flags.NArg() > 0:
		err = fmt.Errorf("unexpected argument %q; -h lists the flags", flags.Arg(0))
	case r.Duration < least && !spec.NoNetwork && (spec.DurationUsage == "" || r.Given("duration")):
		err = fmt.Errorf("-duration %v is too short; give at least %v", r.Duration, least)
	case r.Out == "":
		err = errors.New("-out is empty; name a directory")
	}
	if err != nil {
		fmt.Fprintf(r.log, "%s: %v\n", spec.Name, err)
	}
	return network, err
}

func (r *Run) prepare(spec Spec, network topologyFlags) (err error) {
	if spec.Topology != nil {
		r.generated = network.source != nil && isGenerator(*network.source)
		if r.generated && !r.Virtual() {
			size, _ := topo.GeneratedCounts(*network.source) // loading reports a mistake
			if err := emu.CheckSize(size); err != nil {
				return err
			}
		}
		r.Topology, err = network.load(spec.Topology)
		if err == nil {
			for _, note := range r.Topology.Notes {
				fmt.Fprintln(r.log, note)
			}
		}
		if err == nil && !r.Virtual() {
			err = emu.CheckSize(r.Topology.Counts())
		}
	}
	if err == nil && spec.Prepare != nil {
		if err = spec.Prepare(r); err != nil {
			return fmt.Errorf("%s: %w", spec.Name, err)
		}
	}
	return err
}
