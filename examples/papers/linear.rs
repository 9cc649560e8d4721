//! The linear baseline, which shares no code with the models that it is set beside.

/// Least squares with a constant.
pub struct Regression(Vec<f64>);

impl Regression {
    /// Solves the normal equations for `samples` of inputs and a target. A tiny ridge keeps them
    /// positive definite, so elimination needs no pivoting.
    pub fn fit(samples: impl Iterator<Item = (Vec<f64>, f64)>) -> Regression {
        let mut equations: Vec<Vec<f64>> = Vec::new();
        for (mut row, target) in samples {
            row.extend([1.0, target]);
            equations.resize(row.len() - 1, vec![0.0; row.len()]);
            for (equation, factor) in equations.iter_mut().zip(&row) {
                equation.iter_mut().zip(&row).for_each(|(sum, term)| *sum += factor * term);
            }
        }
        let size = equations.len();
        (0..size).for_each(|index| equations[index][index] += 1e-6);
        for index in 0..size {
            let pivot: Vec<f64> =
                equations[index].iter().map(|term| term / equations[index][index]).collect();
            for equation in &mut equations {
                let factor = equation[index];
                equation.iter_mut().zip(&pivot).for_each(|(term, own)| *term -= factor * own);
            }
            equations[index] = pivot;
        }
        Regression(equations.iter().map(|equation| equation[size]).collect())
    }

    /// The fitted value at `inputs`.
    pub fn predict(&self, inputs: &[f64]) -> f64 {
        inputs.iter().chain(&[1.0]).zip(&self.0).map(|(input, weight)| input * weight).sum()
    }
}
