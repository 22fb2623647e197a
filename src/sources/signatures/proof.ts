/** A small file, with its content in base64. */
export interface Carried {
  readonly name: string;
  readonly content: string;
}

/** Upstream's files, kept so that they can be checked against other keys without the network. */
export interface Evidence {
  readonly signature?: Carried;
  readonly checksums?: Carried;
}

export interface Proof extends Evidence {
  /** The `placesOf` the evidence. */
  readonly from: string;
  /** The `trustOf` the config when it was checked. A source bundle has none, so that a rebuild checks again. */
  readonly trust?: string;
  /** Only in a source bundle. */
  readonly keys?: readonly Carried[];
}

export const carried = (name: string, bytes: Buffer): Carried => ({ name, content: bytes.toString('base64') });
export const bytesOf = ({ content }: Carried): Buffer => Buffer.from(content, 'base64');
