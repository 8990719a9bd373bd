package main

import (
	"github.com/spf13/cobra"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/routercmd"
)

func newRouterCommand() *cobra.Command { return routercmd.New() }
