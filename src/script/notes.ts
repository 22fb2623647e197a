/** What a running script has written to the file `$__bc_notes`. */
export interface Note {
  readonly kind: string;
  /** A line number, or a variable's name. */
  readonly subject: string;
  readonly piece: string;
  readonly status: string;
  readonly text: string;
}

/** Defines the bash function that writes a note. */
export const NOTE_FUNCTION = `__bc_note() { builtin printf '%s\\0' "$@" >>"$__bc_notes" || :; }\n`;

export function readNotes(text: string): Note[] {
  const fields = text.split('\0');
  return Array.from({ length: Math.floor(fields.length / 5) }, (_, index) => {
    const [kind = '', subject = '', piece = '', status = '', words = ''] = fields.slice(index * 5, index * 5 + 5);
    return { kind, subject, piece, status, text: words };
  });
}
