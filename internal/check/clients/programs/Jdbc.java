import java.io.StringReader;
import java.math.BigDecimal;
import java.sql.Connection;
import java.sql.Date;
import java.sql.DriverManager;
import java.sql.PreparedStatement;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.sql.Statement;
import java.time.LocalDateTime;
import java.util.Arrays;
import java.util.Objects;

/** Writes or reads the test rows through a JDBC driver. Arguments: driver, URL options, write or read. */
public final class Jdbc {
    private static final String MODE = System.getenv("DB_MODE");
    private static final int NOTE = 14;

    private Jdbc() {}

    public static void main(String[] arguments) throws SQLException {
        String url = "jdbc:%s://%s:%s/d?sessionVariables=group_commit=%s&%s"
                .formatted(arguments[0], System.getenv("DB_HOST"), System.getenv("DB_PORT"), MODE, arguments[1]);
        try (Connection connection = DriverManager.getConnection(url, "root", System.getenv("MYSQL_PWD"))) {
            if (arguments[2].equals("write")) {
                write(connection);
            } else {
                read(connection);
                inspect(connection);
            }
        }
    }

    private static Object[] row(int id) {
        Object[] row = {
            id, true, (byte) -128, (short) 32767, Integer.MIN_VALUE, Long.MAX_VALUE,
            new BigDecimal("-170141183460469231731687303715884105727"), 1.5f, 0.1,
            new BigDecimal("12345678901234567890.1230"), Date.valueOf("2024-02-29"),
            LocalDateTime.parse("2024-02-29T23:59:58.042"), "abcd", "é 車 🚗 it's \"a\\b\"", "bytes",
            "{\"a\":[1,null]}", "{\"b\":\"c\"}", "[1,2]", "{\"k\":1}", "{\"x\":1,\"y\":\"z\"}",
        };
        if (id == 3) {
            Arrays.fill(row, 1, row.length, null);
        }
        return row;
    }

    private static void write(Connection connection) throws SQLException {
        String insert = "INSERT INTO t VALUES (?" + ", ?".repeat(row(1).length - 1) + ")";
        try (PreparedStatement statement = connection.prepareStatement(insert)) {
            bind(statement, 1);
            // A stream makes a server-side statement send the value ahead, as long data.
            statement.setCharacterStream(NOTE + 1, new StringReader("bytes"));
            expect(1, statement.executeUpdate());
            for (int id = 2; id <= 3; id++) {
                bind(statement, id);
                statement.addBatch();
            }
            expect(2, statement.executeBatch().length);
        }
    }

    private static void bind(PreparedStatement statement, int id) throws SQLException {
        Object[] row = row(id);
        for (int i = 0; i < row.length; i++) {
            statement.setObject(i + 1, row[i]);
        }
    }

    private static void read(Connection connection) throws SQLException {
        try (PreparedStatement statement = connection.prepareStatement("SELECT * FROM t WHERE id = ?")) {
            for (int id = 1; id <= 3; id++) {
                statement.setInt(1, id);
                try (ResultSet rows = statement.executeQuery()) {
                    expect(true, rows.next());
                    Object[] row = row(id);
                    for (int i = 0; i < row.length; i++) {
                        // The drivers differ in the class that they pick for these.
                        boolean ask = row[i] instanceof Byte || row[i] instanceof Short || row[i] instanceof LocalDateTime;
                        expect(row[i], ask ? rows.getObject(i + 1, row[i].getClass()) : rows.getObject(i + 1));
                    }
                }
            }
        }
    }

    /** Does what connection pools and SQL tools do. */
    private static void inspect(Connection connection) throws SQLException {
        expect(true, connection.isValid(60));
        expect("d", connection.getCatalog());
        expect(false, connection.isReadOnly());
        expect(true, connection.getTransactionIsolation() != Connection.TRANSACTION_NONE);
        try (Statement statement = connection.createStatement();
                ResultSet rows = statement.executeQuery("SELECT @@group_commit")) {
            expect(true, rows.next());
            expect(MODE, rows.getString(1));
        }
        try (ResultSet tables = connection.getMetaData().getTables("d", null, "%", null)) {
            expect(true, tables.next());
            expect("t", tables.getString("TABLE_NAME"));
        }
        try (ResultSet columns = connection.getMetaData().getColumns("d", null, "t", "%")) {
            int count = 0;
            while (columns.next()) {
                count++;
            }
            expect(row(1).length, count);
        }
    }

    private static void expect(Object want, Object got) {
        if (!Objects.equals(want, got)) {
            throw new AssertionError("got " + got + (got == null ? "" : " of " + got.getClass()) + ", want " + want);
        }
    }
}
