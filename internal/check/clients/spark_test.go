//go:build clients && spark

package clients

import "testing"

// TestSpark needs `install spark`, which is too large a download for every run.
func TestSpark(t *testing.T) {
	readPublished(t, "env", "SPARK_LOCAL_HOSTNAME=localhost", installed("spark/bin/python"), "programs/with_spark.py", installed("spark/iceberg-spark-runtime-4.1_2.13.jar"))
}
