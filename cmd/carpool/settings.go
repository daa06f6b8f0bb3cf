package main

import (
	"os"
	"strings"

	"github.com/spf13/pflag"

	"github.com/carpooldb/carpool/internal/base/config"
)

// addSettingFlags adds the flags that every command on a data directory takes.
func addSettingFlags(flags *pflag.FlagSet) {
	flags.String("data-dir", config.Default().DataDir, "the `DIR` that holds the data")
	flags.String("config", "", "a properties `FILE` of settings")
	flags.StringArray("set", nil, "a setting, as `KEY=VALUE`; may be repeated")
}

// loadSettings lets a flag outrank the other sources only if it was given.
func loadSettings(flags *pflag.FlagSet) (config.Settings, []string, error) {
	sources := config.Sources{File: flags.Lookup("config").Value.String(), Environment: os.Environ()}
	sources.Set = flags.Lookup("set").Value.(pflag.SliceValue).GetSlice()
	for _, key := range []string{config.KeyDataDir, config.KeyMySQLAddr, config.KeyHTTPAddr, config.KeyRole} {
		if flag := flags.Lookup(strings.ReplaceAll(key, "_", "-")); flag != nil && flag.Changed {
			sources.Set = append(sources.Set, key+"="+flag.Value.String())
		}
	}
	return config.Load(sources)
}
