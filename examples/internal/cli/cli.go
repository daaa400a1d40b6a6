// Package cli holds what the examples' command lines have in common.
package cli

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/qdisc/qdisc"
)

// PacketQueue is the spec line for faba.ForPackets, the default queue of the examples that forward packets.
const PacketQueue = "faba limit_bytes 32MiB target 10ms express"

// Main parses the command line, and calls run with a context that ends at an interrupt. It exits with status 2 if
// parse fails, and with 1 if run does. For -h, parse writes to help and returns [flag.ErrHelp].
func Main[Options any](
	name string,
	parse func(args []string, help io.Writer) (Options, error),
	run func(ctx context.Context, o Options, out io.Writer) error,
) {
	o, err := parse(os.Args[1:], os.Stdout)
	if errors.Is(err, flag.ErrHelp) {
		return
	} else if err != nil {
		fmt.Fprintf(os.Stderr, "%s: %v\nRun %[1]s -h for help.\n", name, err)
		os.Exit(2)
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // A second signal ends the program at once.
	if err := run(ctx, o, os.Stdout); err != nil {
		fmt.Fprintf(os.Stderr, "%s: %v\n", name, err)
		os.Exit(1)
	}
}

// Parse parses args and prints no errors. For -h it writes the header, the flags and the footer to help, and returns
// [flag.ErrHelp].
func Parse(flags *flag.FlagSet, args []string, help io.Writer, header, footer string) error {
	flags.SetOutput(io.Discard)
	err := flags.Parse(args)
	if errors.Is(err, flag.ErrHelp) {
		fmt.Fprint(help, header)
		flags.SetOutput(help)
		flags.PrintDefaults()
		fmt.Fprint(help, footer)
	}
	return err
}

// Speed describes a rate for people: "10Mbit/s", or "any speed" for 0.
func Speed(rate qdisc.Rate) string {
	if rate == 0 {
		return "any speed"
	}
	return rate.String() + "/s"
}
