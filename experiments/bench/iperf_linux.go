package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"time"
)

// iperf runs iperf3 in a host. The thread stays until it has ended, so that the
// death of this process, and nothing else, kills it.
func iperf(ctx context.Context, h host, stdout io.Writer, args ...string) error {
	cmd := exec.CommandContext(ctx, "iperf3", args...)
	cmd.Stdout, cmd.SysProcAttr = stdout, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return h(cmd.Run)
}

// tcpGoodput is a load: one cubic flow, in Mb/s at the receiver, without its first
// second.
func tcpGoodput(ctx context.Context, c *chain, d time.Duration) (float64, error) {
	if err := reach(ctx, c); err != nil {
		return 0, err
	}
	ctx, cancel := context.WithTimeout(ctx, d+time.Minute)
	defer cancel()
	said, says, err := os.Pipe()
	if err != nil {
		return 0, err
	}
	defer said.Close()
	served := make(chan error, 1)
	go func() {
		defer says.Close()
		served <- iperf(ctx, c.to, says, "--server", "--one-off", "--forceflush", "--interval", "0")
	}()
	defer func() { cancel(); <-served }()
	for lines := bufio.NewScanner(said); !strings.Contains(lines.Text(), "listening"); {
		if !lines.Scan() {
			return 0, errors.New("iperf3's server did not start")
		}
	}

	var text strings.Builder
	err = iperf(ctx, c.from, &text, "--client", toAddr.String(), "--congestion", "cubic", "--json",
		"--omit", "1", "--time", fmt.Sprint(math.Ceil(d.Seconds())))
	var report struct {
		Error string
		End   struct {
			Received struct {
				Rate float64 `json:"bits_per_second"`
			} `json:"sum_received"`
		}
	}
	if err = errors.Join(err, json.Unmarshal([]byte(text.String()), &report)); err != nil || report.Error != "" {
		return 0, fmt.Errorf("iperf3: %s (%v)", report.Error, err)
	}
	return report.End.Received.Rate / 1e6, nil
}
