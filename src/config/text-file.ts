import { closeSync, openSync, readSync } from 'node:fs';
import { BuildError, codeOf, messageOf, type Position, type Problem } from '../events/error.js';
import { hideInUrls, HIDDEN, isSecretName } from '../events/secrets.js';
import { decode, strayLine } from './decode.js';

const LARGEST = 10_000_000;

/** A decoded file that can name the line of any offset. */
export class TextFile {
  private readonly starts = [0];

  constructor(
    readonly name: string,
    readonly text: string,
  ) {
    for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) this.starts.push(at + 1);
  }

  positionAt(offset: number): Position {
    let [low, high] = [0, this.starts.length - 1];
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if (this.starts[middle]! <= offset) low = middle;
      else high = middle - 1;
    }
    return this.line(low + 1);
  }

  line(line: number): Position {
    const shown = (): string => {
      const start = this.starts[line - 1] ?? 0;
      const text = this.text.slice(start, Math.min(start + 5000, (this.starts[line] ?? this.text.length + 1) - 1));
      // A file too broken to be read has no list of secrets yet.
      const hidden = hideInUrls(text).replace(
        /<([\w.-]{1,64})(\s[^<>]*)?>(?:<!\[CDATA\[)?[^<]+/g,
        (all, tag: string, marks: string | undefined = '') => {
          const mark = ['env', 'file'].includes(tag) ? undefined : /\ssecret\s*=\s*["'](true|false)/i.exec(marks)?.[1];
          return (mark ? /true/i.test(mark) : isSecretName(tag)) ? `<${tag}${marks}>${HIDDEN}` : all;
        },
      );
      return hidden.length > 300 ? `${hidden.slice(0, 300)}…` : hidden;
    };
    return {
      file: this.name,
      line,
      get text() {
        return shown();
      },
    };
  }
}

/** A pipe or device does not tell its size beforehand. */
function readAtMost(path: string, most: number): Buffer {
  const fd = openSync(path, 'r');
  try {
    const chunks: Buffer[] = [];
    for (let size = 0; size < most;) {
      const chunk = Buffer.allocUnsafe(65_536);
      const length = readSync(fd, chunk);
      if (length === 0) break;
      chunks.push(chunk.subarray(0, length));
      size += length;
    }
    return Buffer.concat(chunks);
  } finally {
    closeSync(fd);
  }
}

export function readTextFile(path: string, name: string, warnings: Problem[], content?: Buffer): TextFile {
  const top = { file: name, line: 1, text: '' };
  let bytes: Buffer;
  try {
    bytes = content ?? readAtMost(path, LARGEST + 1);
    if (bytes.length > LARGEST) {
      throw new BuildError('limit', `${name} is larger than 10 MB`, {
        at: top,
        hint: 'move builds into included files, and data into files of its own',
      });
    }
  } catch (error) {
    if (error instanceof BuildError) throw error;
    const missing = codeOf(error) === 'ENOENT';
    throw new BuildError(
      'config-unreadable',
      missing ? `${name} does not exist` : `${name} cannot be read: ${messageOf(error)}`,
      {
        hint: missing ? 'name the config with -c FILE, or write one with `buildcreator init`' : undefined,
      },
    );
  }
  try {
    const { text, encoding, guessed } = decode(bytes);
    const file = new TextFile(name, text);
    const stray = guessed && encoding !== 'utf-8' && strayLine(bytes);
    if (stray)
      throw new BuildError('bad-xml', `this line is not UTF-8, though the rest of ${name} is`, {
        at: file.line(stray),
        hint: 'type its special characters again, and save the file as UTF-8',
      });
    if (guessed) {
      const at = file.positionAt(text.search(/[^\0-\x7f]/));
      warnings.push({
        code: 'encoding-guessed',
        message:
          encoding === 'utf-8'
            ? `${name} is not in the encoding that it declares, and is read as UTF-8`
            : `${name} is not UTF-8, and is read as Windows-1252`,
        at,
        hint: 'name its true encoding in <?xml version="1.0" encoding="…"?>',
      });
    }
    return file;
  } catch (error) {
    if (error instanceof BuildError) throw error;
    throw new BuildError('bad-xml', `${name} cannot be decoded: ${messageOf(error)}`, {
      at: top,
      hint: 'save it as UTF-8',
    });
  }
}
