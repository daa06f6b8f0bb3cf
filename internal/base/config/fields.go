package config

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// field converts one member of Settings from and to text.
type field struct {
	kind string
	set  func(string) error
	text func() string
}

func bind[T any](target *T, kind string, parse func(string) (T, error), format func(T) string) field {
	return field{
		kind: kind,
		set: func(text string) error {
			parsed, err := parse(text)
			if err == nil {
				*target = parsed
			}
			return err
		},
		text: func() string { return format(*target) },
	}
}

func bindString(target *string, parse func(string) (string, error)) field {
	return bind(target, "string", parse, func(text string) string { return text })
}

func verbatim(target *string) field {
	return bindString(target, func(text string) (string, error) { return text, nil })
}

func required(target *string) field {
	return bindString(target, func(text string) (string, error) {
		if text == "" {
			return "", errors.New("it must not be empty")
		}
		return text, nil
	})
}

func choice(target *string, options ...string) field {
	return bindString(target, func(text string) (string, error) {
		text = strings.ToLower(text)
		if !slices.Contains(options, text) {
			return "", fmt.Errorf("want one of %s", strings.Join(options, ", "))
		}
		return text, nil
	})
}

func address(target *string) field {
	return bindString(target, func(text string) (string, error) {
		_, port, err := net.SplitHostPort(text)
		if err == nil {
			_, err = strconv.ParseUint(port, 10, 16)
		}
		if err != nil {
			return "", errors.New("want HOST:PORT, with a port from 0 to 65535")
		}
		return text, nil
	})
}

func directories(target *[]string) field {
	return bind(target, "string", func(text string) ([]string, error) {
		var dirs []string
		for dir := range strings.SplitSeq(text, ";") {
			if dir = strings.TrimSpace(dir); dir == "" {
				continue
			}
			if dir = filepath.Clean(dir); slices.Contains(dirs, dir) {
				return nil, fmt.Errorf("%s is listed twice", dir)
			}
			dirs = append(dirs, dir)
		}
		return dirs, nil
	}, func(dirs []string) string { return strings.Join(dirs, ";") })
}

func boolean(target *bool) field {
	return bind(target, "bool", func(text string) (bool, error) {
		switch strings.ToLower(text) {
		case "true", "on", "yes", "1":
			return true, nil
		case "false", "off", "no", "0":
			return false, nil
		}
		return false, errors.New("want true or false")
	}, strconv.FormatBool)
}

func parseWhole(text string, least, most int64) (int64, error) {
	number, err := strconv.ParseInt(text, 10, 64)
	if err != nil || number < least || number > most {
		return 0, fmt.Errorf("want a whole number from %d to %d", least, most)
	}
	return number, nil
}

func formatWhole(number int64) string { return strconv.FormatInt(number, 10) }

func count(target *int, least, most int64) field {
	return bind(target, "int32", func(text string) (int, error) {
		number, err := parseWhole(text, least, most)
		return int(number), err
	}, strconv.Itoa)
}

func duration(target *time.Duration, unit, least, most time.Duration) field {
	return bind(target, "int64", func(text string) (time.Duration, error) {
		number, err := parseWhole(text, int64(least/unit), int64(most/unit))
		return time.Duration(number) * unit, err
	}, func(d time.Duration) string { return formatWhole(int64(d / unit)) })
}

func seconds(target *time.Duration, most time.Duration) field {
	return duration(target, time.Second, time.Second, most)
}

// parseSize counts 1024 bytes to the KB, as Doris does.
func parseSize(text string, least, most int64) (int64, error) {
	number := strings.TrimRight(strings.ToLower(text), "ib")
	if strings.ContainsAny(number, "kmgtp") {
		text = number + "ib"
	}
	bytes, err := humanize.ParseBytes(text)
	// A comma is a decimal point to many, and would be read as a thousands separator.
	if err != nil || strings.Contains(text, ",") || bytes < uint64(least) || bytes > uint64(most) {
		return 0, fmt.Errorf("want a size from %s to %s", humanize.IBytes(uint64(least)), humanize.IBytes(uint64(most)))
	}
	return int64(bytes), nil
}

func size(target *int64, least, most int64) field {
	return bind(target, "int64", func(text string) (int64, error) { return parseSize(text, least, most) }, formatWhole)
}

func diskLimit(target *DiskLimit) field {
	return bind(target, "string", func(text string) (DiskLimit, error) {
		number, isShare := strings.CutSuffix(text, "%")
		if !isShare {
			bytes, err := parseSize(text, 1<<10, 1<<60)
			return DiskLimit{Bytes: bytes}, err
		}
		if percent, err := strconv.ParseFloat(strings.TrimSpace(number), 64); err == nil && percent > 0 && percent <= 100 {
			return DiskLimit{Share: percent / 100}, nil
		}
		return DiskLimit{}, errors.New("want a share above 0% and up to 100%")
	}, func(limit DiskLimit) string {
		if limit.Bytes > 0 {
			return formatWhole(limit.Bytes)
		}
		return humanize.Ftoa(limit.Share*100) + "%"
	})
}

func level(target *slog.Level) field {
	return bind(target, "string", func(text string) (slog.Level, error) {
		var parsed slog.Level
		if strings.EqualFold(text, "warning") {
			text = "warn"
		}
		if parsed.UnmarshalText([]byte(text)) != nil {
			return 0, errors.New("want one of debug, info, warn, error")
		}
		return parsed, nil
	}, func(l slog.Level) string { return strings.ToLower(l.String()) })
}
