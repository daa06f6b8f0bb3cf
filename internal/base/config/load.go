package config

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/magiconair/properties"
)

const environmentPrefix = "CARPOOL_"

// Sources says where settings come from. Each outranks those before it.
type Sources struct {
	// File names a properties file. It may be empty.
	File string
	// Environment is as os.Environ returns it. CARPOOL_<KEY> sets a key.
	Environment []string
	// Set holds KEY=VALUE pairs from the command line.
	Set []string
}

type assignment struct {
	origin, name, text string
}

// Load reads the settings. The warnings are for the log, which cannot be set up until they are read.
func Load(sources Sources) (settings Settings, warnings []string, err error) {
	settings = Default()
	assignments, err := sources.assignments()
	if err != nil {
		return Settings{}, nil, err
	}
	for _, given := range assignments {
		key, err := settings.find(given.name)
		if err != nil {
			// The value stays out of the warning: the key may be a misspelt password.
			warnings = append(warnings, fmt.Sprintf("%s: %v", given.origin, err))
			continue
		}
		switch err := key.assign(given.text); {
		case err != nil && key.is(vital):
			return Settings{}, nil, fmt.Errorf("%s: %w", given.origin, err)
		case err != nil:
			warnings = append(warnings, fmt.Sprintf("%s: %v; using the default, %s", given.origin, err, key.initial))
			if err := key.assign(key.initial); err != nil {
				return Settings{}, nil, err
			}
		case key.is(inert):
			warnings = append(warnings, fmt.Sprintf("%s: %s has no effect: max_filter_ratio holds for a load of any size",
				given.origin, key.name))
		}
	}
	if settings.ReplayRetryMax < settings.ReplayRetryInterval {
		settings.ReplayRetryMax = settings.ReplayRetryInterval
		warnings = append(warnings, fmt.Sprintf(
			"group_commit_replay_wal_retry_interval_max_seconds is below the first interval; using %s", settings.ReplayRetryMax))
	}
	if err := settings.resolveCredentials(); err != nil {
		return Settings{}, nil, err
	}
	if err := settings.resolveCluster(); err != nil {
		return Settings{}, nil, err
	}
	return settings, warnings, nil
}

func (s Sources) assignments() ([]assignment, error) {
	all, err := s.readFile()
	if err != nil {
		return nil, err
	}
	for _, variable := range slices.Sorted(slices.Values(s.Environment)) {
		name, text, _ := strings.Cut(variable, "=")
		if key, ok := strings.CutPrefix(name, environmentPrefix); ok {
			all = append(all, assignment{name, key, text})
		}
	}
	for i, pair := range s.Set {
		name, text, ok := strings.Cut(pair, "=")
		if !ok {
			return nil, fmt.Errorf("--set takes KEY=VALUE, and number %d has no '='", i+1)
		}
		all = append(all, assignment{"command line", name, text})
	}
	return all, nil
}

func (s Sources) readFile() ([]assignment, error) {
	if s.File == "" {
		return nil, nil
	}
	content, err := os.ReadFile(s.File)
	if err != nil {
		return nil, fmt.Errorf("cannot read the settings: %w", err)
	}
	// Expansion is for paths alone, since a password may hold "${".
	loader := properties.Loader{Encoding: properties.UTF8, DisableExpansion: true}
	file, err := loader.LoadBytes([]byte(strings.TrimPrefix(string(content), "\uFEFF")))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", s.File, err)
	}
	var all []assignment
	for _, name := range file.Keys() {
		text, _ := file.Get(name)
		if key, err := new(Settings).find(name); err == nil && key.is(path) {
			if text, err = s.expand(text); err != nil {
				return nil, fmt.Errorf("%s: %s: %w", s.File, key.name, err)
			}
		}
		all = append(all, assignment{s.File, name, text})
	}
	return all, nil
}

var variableReference = regexp.MustCompile(`\$\{\w+\}`)

func (s Sources) expand(text string) (expanded string, err error) {
	expanded = variableReference.ReplaceAllStringFunc(text, func(reference string) string {
		name := strings.Trim(reference, "${}")
		for _, variable := range s.Environment {
			if content, ok := strings.CutPrefix(variable, name+"="); ok && content != "" {
				return content
			}
		}
		err = fmt.Errorf("the environment variable %s is not set", name)
		return ""
	})
	return expanded, err
}

func (s *Settings) resolveCredentials() (err error) {
	if (s.TLSCertFile == "") != (s.TLSKeyFile == "") {
		return errors.New("TLS needs both tls_cert_file and tls_key_file")
	}
	s.RootPassword, err = readSecret("root_password", s.RootPassword, s.RootPasswordFile)
	return err
}

// readSecret returns a setting that may be given in a file instead.
func readSecret(name, given, file string) (string, error) {
	if file == "" {
		return given, nil
	}
	if given != "" {
		return "", fmt.Errorf("set %s or %[1]s_file, not both", name)
	}
	content, err := os.ReadFile(file)
	if err != nil {
		return "", fmt.Errorf("%s_file: %w", name, err)
	}
	if given = strings.TrimRight(string(content), "\r\n"); given == "" {
		return "", fmt.Errorf("%s_file: %s is empty", name, file)
	}
	return given, nil
}
