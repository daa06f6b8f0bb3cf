package main

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/carpooldb/carpool/internal/base/config"
	"github.com/carpooldb/carpool/internal/export/backup"
	"github.com/carpooldb/carpool/internal/node/account"
)

const passwordVariable = "CARPOOL_PASSWORD"

func backupCommand() *cobra.Command {
	options, passwordFile := backup.TakeOptions{Progress: os.Stderr}, ""
	command := &cobra.Command{
		Use:   "backup FOLDER",
		Short: "Copy a running server into a folder of backups",
		Long: "Copy a running server, with all that it has acknowledged, into a folder of backups. Only the rowsets\n" +
			"that the folder lacks are sent. The password comes from --password-file, or else " + passwordVariable + ".",
		Args: oneFolder,
		RunE: func(command *cobra.Command, arguments []string) error {
			if options.Keep < 0 {
				return fmt.Errorf("--keep must not be negative, and is %d", options.Keep)
			}
			options.Dir, options.Server.Password = arguments[0], os.Getenv(passwordVariable)
			if passwordFile != "" {
				password, err := os.ReadFile(passwordFile)
				if err != nil {
					return err
				}
				options.Server.Password = strings.TrimRight(string(password), "\r\n")
			}
			name, err := backup.Take(command.Context(), options)
			if err == nil {
				fmt.Printf("Backup %s is complete\n", name)
			}
			return err
		},
	}
	flags := command.Flags()
	flags.StringVar(&options.Server.URL, "server", "http://"+config.Default().HTTPAddr, "the `URL` of the server's HTTP port")
	flags.StringVar(&options.Server.User, "user", account.Root, "a `USER` with ADMIN_PRIV")
	flags.StringVar(&passwordFile, "password-file", "", "a `FILE` that holds the user's password")
	flags.IntVar(&options.Keep, "keep", 0, "afterwards remove all but the newest `COUNT` backups; 0 keeps all")
	return command
}

func restoreCommand() *cobra.Command {
	options := backup.RestoreOptions{Progress: os.Stderr}
	var dataDir, asOf string
	var verifyOnly bool
	command := &cobra.Command{
		Use:   "restore FOLDER",
		Short: "Fill an empty data directory from a backup, whole or as of a time",
		Args:  oneFolder,
		RunE: func(command *cobra.Command, arguments []string) (err error) {
			if options.Dir = arguments[0]; command.Flags().Changed("as-of") {
				if options.AsOf, err = parseTime(asOf); err != nil {
					return err
				}
			} else if options.Nearest {
				return errors.New("--nearest needs --as-of")
			}
			if verifyOnly {
				name, err := backup.Verify(options)
				if err == nil {
					fmt.Printf("Backup %s is sound\n", name)
				}
				return err
			}
			name, err := backup.Restore(options, dataDir)
			if err == nil {
				fmt.Printf("Backup %s is restored in %s\n", name, dataDir)
			}
			return err
		},
	}
	flags := command.Flags()
	flags.StringVar(&dataDir, "data-dir", config.Default().DataDir, "the new or empty `DIR` to restore into")
	flags.StringVar(&options.Name, "backup", "", "the backup's `NAME`; by default the newest, or the first since --as-of")
	flags.StringVar(&asOf, "as-of", "", "undo what was committed after this `TIME`, such as '2024-02-29 13:45:00.5+01:00'")
	flags.BoolVar(&options.Nearest, "nearest", false, "let a table that does not keep that time take its oldest state")
	flags.BoolVar(&verifyOnly, "verify-only", false, "check the backup, and write nothing")
	command.MarkFlagsMutuallyExclusive("data-dir", "verify-only")
	return command
}

func oneFolder(command *cobra.Command, arguments []string) error {
	if len(arguments) != 1 || arguments[0] == "" {
		return fmt.Errorf("%s needs one argument: the folder of backups", command.Name())
	}
	return nil
}

// parseTime insists on a zone: a guess that is hours out would restore the wrong state without a sign.
func parseTime(text string) (time.Time, error) {
	at, err := time.Parse(time.RFC3339, strings.Replace(text, " ", "T", 1))
	if err != nil || at.Unix() <= 0 {
		return at, fmt.Errorf("--as-of takes a time since 1970 with its zone, such as '2024-02-29 13:45:00Z' or '2024-02-29 14:45:00.25+01:00', not %q", text)
	}
	return at, nil
}
