/** How many reviewed catches of a species teaching needs to name it at all, and to name it well. */
export const EXAMPLES = { least: 3, enough: 10 };
