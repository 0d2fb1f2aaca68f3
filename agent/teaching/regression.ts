// The arithmetic of both heads: kernel ridge regression, which has an exact solution and needs no iterations.
import { CholeskyDecomposition, Matrix, QrDecomposition, SingularValueDecomposition } from "ml-matrix";
import { groupBy } from "../platform/collections.ts";
import { dot, type Embedding } from "../vision/taught/embedding.ts";
import { asStored } from "../vision/taught/file.ts";
import { type Head, kernelBetween, withoutNuisances } from "../vision/taught/heads.ts";

/** An embedding, and what each output should be for it. Undefined where any value will do. */
export interface TrainingPoint {
  embedding: Embedding;
  targets: readonly (number | undefined)[];
}

interface Recipe {
  bandwidth: number;
  /** The regularisation: more of it lets targets be missed further, which keeps the outputs smooth. */
  ridge: number;
  nuisances: readonly Float32Array[];
}

/** Each nuisance direction needs this many embeddings to be more than chance. */
const EMBEDDINGS_PER_NUISANCE = 6;
const SUBSPACE = { spare: 8, rounds: 4 };

export function fitHead(points: readonly TrainingPoint[], { bandwidth, ridge, nuisances }: Recipe): Head {
  const prototypes = points.map(({ embedding }) => asStored(withoutNuisances(embedding, nuisances)));
  const outputs = [...(points[0]?.targets ?? []).keys()];
  const weights = points.map(() => new Float32Array(outputs.length));
  const rowsOf = (output: number): number[] =>
    [...points.keys()].filter((row) => points[row]?.targets[output] !== undefined);
  // Outputs with targets for the same points share one Cholesky decomposition, which is the costly step.
  for (const columns of groupBy(outputs, (output) => rowsOf(output).join()).values()) {
    const rows = rowsOf(columns[0] as number);
    if (rows.length === 0) continue;
    const kernel = kernelOf(
      rows.map((row) => prototypes[row] as Embedding),
      bandwidth,
      ridge,
    );
    const targets = rows.map((row) => columns.map((column) => points[row]?.targets[column] as number));
    const solved = new CholeskyDecomposition(kernel).solve(new Matrix(targets));
    for (const [index, row] of rows.entries())
      for (const [at, column] of columns.entries())
        (weights[row] as Float32Array)[column] = solved.get(index, at);
  }
  return { bandwidth, nuisances, prototypes, weights };
}

function kernelOf(prototypes: readonly Embedding[], bandwidth: number, ridge: number): Matrix {
  const kernel = Matrix.eye(prototypes.length, prototypes.length, 1 + ridge);
  for (const [row, one] of prototypes.entries()) {
    for (let column = 0; column < row; column++) {
      const closeness = kernelBetween(one, prototypes[column] as Embedding, bandwidth);
      kernel.set(row, column, closeness).set(column, row, closeness);
    }
  }
  return kernel;
}

/**
 * The directions in which embeddings of one kind vary most. Each is scaled so that `withoutNuisances` lowers
 * its variance to the level of the remaining directions.
 */
export function nuisancesOf(kinds: readonly (readonly Embedding[])[], most: number): Float32Array[] {
  const deviations = kinds
    .filter((kind) => kind.length > 1)
    .flatMap((kind) => new Matrix(kind.map((one) => [...one])).center("column").to2DArray());
  const count = Math.min(most, Math.floor(deviations.length / EMBEDDINGS_PER_NUISANCE));
  if (count === 0) return [];
  const axes = mainAxesOf(new Matrix(deviations), count + 1);
  const level = Math.max(0, axes[count]?.variance ?? 0);
  return axes
    .filter(({ variance }) => variance > Math.max(level, 1e-6))
    .map(({ direction, variance }) => {
      const length = Math.sqrt(1 - Math.sqrt(level / variance));
      return Float32Array.from(direction, (value) => value * length);
    });
}

/** The first principal axes of some rows, by subspace iteration. Finding all of them would take seconds. */
function mainAxesOf(rows: Matrix, count: number): { direction: number[]; variance: number }[] {
  const columns = rows.transpose();
  // Any starting basis will do that is unrelated to the data.
  let basis = Matrix.from1DArray(
    rows.columns,
    count + SUBSPACE.spare,
    Array.from({ length: rows.columns * (count + SUBSPACE.spare) }, (_, at) => Math.sin(at * at + 1)),
  );
  for (let round = 0; round < SUBSPACE.rounds; round++)
    basis = new QrDecomposition(columns.mmul(rows.mmul(basis))).orthogonalMatrix;
  const { diagonal, rightSingularVectors } = new SingularValueDecomposition(rows.mmul(basis), {
    autoTranspose: true,
  });
  const directions = basis.mmul(rightSingularVectors);
  return diagonal
    .slice(0, count)
    .map((spread, axis) => ({ direction: directions.getColumn(axis), variance: spread ** 2 }));
}

/** The highest cosine similarity to any of `others`, or -1 if there are none. */
export function likenessTo(others: readonly { embedding: Embedding }[], embedding: Embedding): number {
  return others.reduce((best, other) => Math.max(best, dot(other.embedding, embedding)), -1);
}

/**
 * Up to `most` items that represent all, by farthest-point selection: each is the least like those chosen
 * before it.
 */
export function spreadOut<T extends { embedding: Embedding }>(items: readonly T[], most: number): T[] {
  if (items.length <= most) return [...items];
  const likeness = items.map(() => -1);
  const chosen: T[] = [];
  while (chosen.length < most) {
    const next = items[
      likeness.reduce((least, value, index) => (value < (likeness[least] as number) ? index : least), 0)
    ] as T;
    chosen.push(next);
    for (const [index, { embedding }] of items.entries())
      likeness[index] = Math.max(likeness[index] as number, dot(embedding, next.embedding));
  }
  return chosen;
}
