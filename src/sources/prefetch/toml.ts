import { parse, TomlError } from 'smol-toml';
import { isRecord } from '../../system/stored.js';
import { unreadable, type LockFile } from './ecosystem.js';

export type Table = Record<string, unknown>;

export function tomlOf(file: Pick<LockFile, 'name' | 'text'>): Table {
  try {
    return parse(file.text.replace(/^\ufeff/, ''));
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    return unreadable(file, `line ${error.line}: ${error.message.split('\n')[0]}`);
  }
}

export const tableIn = (value: unknown): Table => (isRecord(value) ? value : {});

export function tablesIn(file: LockFile, key: string, value: unknown = []): Table[] {
  return Array.isArray(value) && value.every(isRecord) ? value : unreadable(file, `${key} is not a list of tables`);
}
