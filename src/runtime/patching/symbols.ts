/** The key of a field that Node or a library keeps under a symbol of its own. */
export const ownSymbol = (holder: object, name: string): symbol | undefined =>
  Object.getOwnPropertySymbols(holder).find(({ description }) => description === name);
