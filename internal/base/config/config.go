// Package config reads the server's settings from a properties file, the environment and the command line.
//
// A bad tuning value costs a warning and takes its default, so that a typo never keeps a server down. A bad
// path, address or credential stops the start, because guessing one could lose data or expose it.
package config

import (
	"fmt"
	"log/slog"
	"time"
)

// Settings holds every setting, parsed. The table in keys.go gives each one's name, default and range.
type Settings struct {
	DataDir             string
	MySQLAddr, HTTPAddr string
	Role                string
	TimeZone            string

	RootPassword, RootPasswordFile string
	TLSCertFile, TLSKeyFile        string

	// WALDirs is empty for the default, a folder in DataDir.
	WALDirs                             []string
	WALLimit                            DiskLimit
	DiskReserve                         int64
	WALSync                             string
	MemoryLimit, InlineMaxBytes         int64
	RowsetWriters, Replayers            int
	ReplayRetries                       int
	ReplayRetryInterval, ReplayRetryMax time.Duration
	WaitForReplay, WaitForCommit        bool
	SyncDelay                           time.Duration
	SyncNoDelayCount                    int
	LabelKeep                           time.Duration
	LabelLimit                          int
	// filterRatioRows is read only so that a Doris configuration file loads.
	filterRatioRows int

	MaxConnections, MaxHTTPConnections int
	MaxPacketBytes, MaxHeaderBytes     int64
	HeaderTimeout                      time.Duration
	IdleTimeout, HTTPIdleTimeout       time.Duration
	QueryMemoryLimit                   int64
	QueryTimeout                       time.Duration
	ShutdownTimeout                    time.Duration

	// IcebergWarehouse is empty for the default, a folder in DataDir or in a cluster's SharedDir.
	IcebergWarehouse                  string
	IcebergInterval, IcebergRetention time.Duration

	Cluster Cluster

	LogLevel  slog.Level
	LogFormat string
}

// DiskLimit is a number of bytes or, if that is 0, a share of the free disk.
type DiskLimit struct {
	Bytes int64
	Share float64
}

// Default returns the settings of a server that was given none.
func Default() Settings {
	var settings Settings
	for _, key := range settings.keys() {
		if err := key.field.set(key.initial); err != nil {
			panic(fmt.Sprintf("the default of %s: %v", key.name, err))
		}
	}
	return settings
}

// Entry shows one setting. The value of a secret is masked.
type Entry struct {
	Key, Type, Value string
	// Live settings can change while the server runs.
	Live bool
}

// List shows every setting.
func (s *Settings) List() []Entry {
	var entries []Entry
	for _, key := range s.keys() {
		text := key.field.text()
		if key.is(secret) && text != "" {
			text = "********"
		}
		entries = append(entries, Entry{Key: key.name, Type: key.field.kind, Value: text, Live: key.is(live)})
	}
	return entries
}

// Update changes a live setting. Unlike at the start, a bad value is refused: the caller is there to see why.
func (s *Settings) Update(name, text string) error {
	key, err := s.find(name)
	if err != nil {
		return err
	}
	if !key.is(live) {
		return fmt.Errorf("%s cannot change while the server runs; set it and restart", key.name)
	}
	return key.assign(text)
}
