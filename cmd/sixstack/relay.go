package main

import (
	"github.com/spf13/cobra"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/relaycmd"
)

func newRelayCommand() *cobra.Command { return relaycmd.New() }
