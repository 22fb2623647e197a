import { readFileSync, statSync } from 'node:fs';
import { BuildError, codeOf, messageOf, type Position, type Problem } from '../events/error.js';
import { hideInUrls, HIDDEN, isSecretName } from '../events/secrets.js';
import { decode } from './decode.js';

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
      const hidden = hideInUrls(text).replace(/<([\w.-]{1,64})>(?:<!\[CDATA\[)?[^<]+/g, (all, tag: string) =>
        isSecretName(tag) ? `<${tag}>${HIDDEN}` : all,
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

export function readTextFile(path: string, name: string, warnings: Problem[]): TextFile {
  const top = { file: name, line: 1, text: '' };
  let bytes: Buffer;
  try {
    if (statSync(path).size > LARGEST) {
      throw new BuildError('limit', `${name} is larger than 10 MB`, {
        at: top,
        hint: 'move builds into included files, and data into files of its own',
      });
    }
    bytes = readFileSync(path);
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
    const { text, guessed } = decode(bytes);
    const file = new TextFile(name, text);
    if (guessed) {
      const at = file.positionAt(text.search(/[^\0-\x7f]/));
      warnings.push({
        code: 'encoding-guessed',
        message: `${name} is not UTF-8, and is read as Windows-1252`,
        at,
        hint: 'save it as UTF-8, or name its encoding in <?xml version="1.0" encoding="…"?>',
      });
    }
    return file;
  } catch (error) {
    throw new BuildError('bad-xml', `${name} cannot be decoded: ${messageOf(error)}`, {
      at: top,
      hint: 'save it as UTF-8',
    });
  }
}
