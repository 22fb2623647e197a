import { crc32 } from 'node:zlib';

// Archives that no ordinary tool would write. A member is `{ path, type, target, content }`, with tar's type letters.

const padded = (bytes) => Buffer.concat([bytes], Math.ceil(bytes.length / 512) * 512);

/** `size` is what the header states, and `format` is `ustar`, `gnu` or `v7`. */
export function tarMember({ path, type = '0', target = '', content = '', prefix = '', format = 'ustar', ...rest }) {
  const data = Buffer.from(content);
  const { size = data.length, mode = type === '5' ? 0o755 : 0o644 } = rest;
  const header = Buffer.alloc(512);
  const octal = (value, at, width) => header.write(value.toString(8).padStart(width - 1, '0'), at);
  header.write(path, 0, 100);
  for (const [value, at, width] of [
    [mode, 100, 8],
    [0, 108, 8],
    [0, 116, 8],
    [size, 124, 12],
    [1e9, 136, 12],
  ])
    octal(value, at, width);
  header.write(`${' '.repeat(8)}${type}`, 148);
  header.write(target, 157, 100);
  header.write({ ustar: 'ustar\x0000', gnu: 'ustar  ', v7: '' }[format], 257);
  header.write(prefix, 345, 155);
  const sum = header.reduce((total, byte) => total + byte);
  header.write(`${sum.toString(8).padStart(6, '0')}\0`, 148);
  return Buffer.concat([header, padded(data)]);
}

export const tarOf = (members) => Buffer.concat([...members.map(tarMember), Buffer.alloc(1024)]);

/** The content of an extended header. */
export function paxOf(fields) {
  const record = ([key, value]) => {
    const text = ` ${key}=${value}\n`;
    const length = Buffer.byteLength(text);
    return `${length + String(length + String(length).length).length}${text}`;
  };
  return Object.entries(fields).map(record).join('');
}

function numbers(...pairs) {
  return Buffer.concat(
    pairs.map(([width, value]) => {
      const bytes = Buffer.alloc(width);
      bytes.writeUIntLE(value, 0, width);
      return bytes;
    }),
  );
}

/** `host` is 3 for Unix and 0 for Windows. */
export function zipOf(members, { host = 3 } = {}) {
  const [parts, index] = [[], []];
  for (const { path, type = '0', target, content = '', mode = type === '5' ? 0o755 : 0o644 } of members) {
    const [name, data] = [Buffer.from(type === '5' ? `${path}/` : path), Buffer.from(type === '2' ? target : content)];
    const sizes = [
      [4, crc32(data)],
      [4, data.length],
      [4, data.length],
      [2, name.length],
      [2, 0],
    ];
    const common = numbers([2, 20], [4, 0], [2, 0], [2, 33], ...sizes);
    const attributes = host === 3 ? { 0: 0o100000, 2: 0o120000, 5: 0o40000 }[type] | mode : 0;
    const place = numbers([6, 0], [2, 0], [2, attributes], [4, Buffer.concat(parts).length]);
    index.push(numbers([4, 0x02014b50], [1, 20], [1, host]), common, place, name);
    parts.push(numbers([4, 0x04034b50]), common, name, data);
  }
  const [body, list] = [Buffer.concat(parts), Buffer.concat(index)];
  const count = [2, members.length];
  return Buffer.concat([
    body,
    list,
    numbers([4, 0x06054b50], [4, 0], count, count, [4, list.length], [4, body.length], [2, 0]),
  ]);
}
