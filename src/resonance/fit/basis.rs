//! Linear least squares that grows a column at a time.

/// A column with less than this share of its energy outside the span so far adds nothing.
const DEPENDENT: f64 = 1e-16;

/// An orthonormal basis of some columns, by modified Gram–Schmidt.
///
/// A search tries many columns against one fixed set, and columns turn dependent whenever the
/// slider rests. A factorisation of the whole matrix serves neither case.
#[derive(Clone, Debug, Default)]
pub struct Basis {
    /// The orthonormal vectors; a dependent column leaves an empty one.
    vectors: Vec<Vec<f64>>,
    /// Each column in terms of the vectors up to its own: the triangular factor.
    triangle: Vec<Vec<f64>>,
}

impl Basis {
    /// Adds the part of `column` that neither `fixed` nor this basis spans.
    pub fn push_beside(&mut self, fixed: &[&Basis], mut column: Vec<f64>) {
        let whole = energy(&column);
        for basis in fixed {
            basis.remove_from(&mut column);
        }
        let mut coordinates = self.remove_from(&mut column);
        let left = energy(&column);
        if left > DEPENDENT * whole {
            let scale = left.sqrt().recip();
            column.iter_mut().for_each(|value| *value *= scale);
        } else {
            column.clear();
        }
        coordinates.push(left.sqrt());
        self.vectors.push(column);
        self.triangle.push(coordinates);
    }

    /// Adds a column.
    pub fn push(&mut self, column: Vec<f64>) {
        self.push_beside(&[], column);
    }

    /// Leaves in `values` what the basis cannot explain, and returns the coordinates of the rest.
    pub fn remove_from(&self, values: &mut [f64]) -> Vec<f64> {
        let remove = |vector: &Vec<f64>| {
            let coordinate = dot(vector, values);
            for (value, part) in values.iter_mut().zip(vector) {
                *value -= coordinate * part;
            }
            coordinate
        };
        self.vectors.iter().map(remove).collect()
    }

    /// The weight of each column in the vector with these coordinates; 0 for a dependent one.
    pub fn weights(&self, mut coordinates: Vec<f64>) -> Vec<f64> {
        for (index, column) in self.triangle.iter().enumerate().rev() {
            let weight = if self.vectors[index].is_empty() {
                0.0
            } else {
                coordinates[index] / column[index]
            };
            for (coordinate, part) in coordinates.iter_mut().zip(column) {
                *coordinate -= weight * part;
            }
            coordinates[index] = weight;
        }
        coordinates
    }

    /// How far values of unit energy can at most move `Σ gradient[i]·weight[i]`. For white noise of
    /// unit variance, that is also the sum's standard deviation.
    pub fn leverage(&self, gradient: &[f64]) -> f64 {
        let mut solved = Vec::with_capacity(self.triangle.len());
        for (index, column) in self.triangle.iter().enumerate() {
            let rest = gradient.get(index).unwrap_or(&0.0) - dot(&column[..index], &solved);
            let is_dependent = self.vectors[index].is_empty();
            solved.push(if is_dependent {
                0.0
            } else {
                rest / column[index]
            });
        }
        energy(&solved).sqrt()
    }

    /// One orthonormal vector for each independent column.
    pub fn vectors(&self) -> impl Iterator<Item = &[f64]> {
        self.vectors
            .iter()
            .map(Vec::as_slice)
            .filter(|vector| !vector.is_empty())
    }
}

/// The sum of squares.
pub fn energy(values: &[f64]) -> f64 {
    dot(values, values)
}

/// The scalar product, in four running sums so that the additions overlap.
pub fn dot(left: &[f64], right: &[f64]) -> f64 {
    let (left_fours, left_rest) = left.as_chunks::<4>();
    let (right_fours, right_rest) = right.as_chunks::<4>();
    let mut sums = [0.0; 4];
    for (a, b) in left_fours.iter().zip(right_fours) {
        sums[0] += a[0] * b[0];
        sums[1] += a[1] * b[1];
        sums[2] += a[2] * b[2];
        sums[3] += a[3] * b[3];
    }
    let rest = left_rest.iter().zip(right_rest).map(|(a, b)| a * b);
    rest.chain(sums).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn weights_are_recovered_past_a_dependent_column() {
        let column = |f: fn(f64) -> f64| (0..9).map(|n| f(n.into())).collect::<Vec<_>>();
        let mut basis = Basis::default();
        basis.push(column(|_| 1.0));
        basis.push(column(|t| t));
        basis.push(column(|t| 2.0 - t));
        basis.push(column(|t| t * t));
        let mut values = column(|t| 3.0 - 2.0 * t + 0.5 * t * t);
        let weights = basis.weights(basis.remove_from(&mut values));
        assert_eq!(basis.vectors().count(), 3);
        assert!(energy(&values) < 1e-24);
        for (found, wanted) in weights.iter().zip([3.0, -2.0, 0.0, 0.5]) {
            assert!((found - wanted).abs() < 1e-12, "{weights:?}");
        }
    }
}
