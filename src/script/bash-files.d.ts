/** The build puts the text of a .bash file in place of its import. */
declare module '*.bash' {
  const text: string;
  export default text;
}
