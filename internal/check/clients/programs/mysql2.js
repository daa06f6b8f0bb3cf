// Writes or reads the test rows through mysql2, in both the binary and the text protocol.
"use strict";

const assert = require("node:assert/strict");
const mysql = require("mysql2/promise");

const mode = process.env.DB_MODE;

/**
 * The values as mysql2 returns them.
 * @type {(string | number | Date | Record<string, string | (number | null)[]>)[]}
 */
const values = [
  1, -128, 32767, -2147483648, "9223372036854775807", "-170141183460469231731687303715884105727", 1.5, 0.1,
  "12345678901234567890.1230", new Date("2024-02-29T00:00:00Z"), new Date("2024-02-29T23:59:58.042Z"),
  "abcd", "é 車 🚗 it's \"a\\b\"", "bytes", { a: [1, null] }, { b: "c" }, "[1,2]", '{"k":1}', '{"x":1,"y":"z"}',
];
const rows = [[1, ...values], [2, ...values], [3, ...values.map(() => null)]];

/** @param {mysql.Connection} connection */
async function write(connection) {
  await connection.query(`SET group_commit = ${mode}`);
  const marks = rows[0].map(() => "?").join(", ");
  const withBuffer = rows.map((row) => row.map((value) => (value === "bytes" ? Buffer.from(value) : value)));
  /** @type {[mysql.ResultSetHeader, unknown]} */
  const [result] = await connection.execute(`INSERT INTO t VALUES (${marks})`, withBuffer[0]);
  assert.equal(result.affectedRows, 1);
  assert.match(result.info, mode === "off_mode" ? /^\{'label':.*'VISIBLE'/ : /^\{'label':'group_commit_.*'PREPARE'/);

  // In the text protocol mysql2 would spell an object as assignments.
  const spelled = withBuffer.slice(1).map((row) => row.map((value) => (value?.constructor === Object ? JSON.stringify(value) : value)));
  await connection.query("INSERT INTO t VALUES ?", [spelled]);
}

/** @param {mysql.Connection} connection */
async function read(connection) {
  const select = { sql: "SELECT * FROM t WHERE id >= ? ORDER BY id LIMIT 5", rowsAsArray: true };
  assert.deepEqual((await connection.query(select, [1]))[0], rows);
  assert.deepEqual((await connection.execute(select, [1]))[0], rows);
}

async function main() {
  const connection = await mysql.createConnection({
    host: process.env.DB_HOST,
    port: Number(process.env.DB_PORT),
    user: "root",
    password: process.env.MYSQL_PWD,
    database: "d",
    supportBigNumbers: true,
  });
  try {
    await (process.argv[2] === "write" ? write : read)(connection);
  } finally {
    await connection.end();
  }
}

main();
