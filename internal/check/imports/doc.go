// Package imports holds the test of which package may import which. The layout is in docs/design.md.
package imports
