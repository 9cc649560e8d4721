//! Type reduction.

use super::Grid;

/// The centroid interval of an interval type-2 set, by the iteration of Karnik and Mendel
/// ("Centroid of a type-2 fuzzy set"), or `None` if the set is empty.
///
/// `lower` and `upper` hold the memberships at the grid's points. Any that they lack are 0.
///
/// ```
/// use foreflow_models::fuzzy::{Grid, karnik_mendel};
///
/// let grid = Grid::new(0.0, 3.0, 2)?;
/// assert_eq!(karnik_mendel(grid, &[0.5, 0.5], &[1.0, 1.0]), Some((1.0, 2.0)));
/// # Ok::<(), foreflow_models::ModelError>(())
/// ```
pub fn karnik_mendel(grid: Grid, lower: &[f64], upper: &[f64]) -> Option<(f64, f64)> {
    let upper = &upper[..upper.len().min(grid.count)];
    if lower.iter().all(|grade| *grade == 0.0) {
        // Any one point can then hold all the mass, so the iteration would end at the outermost.
        let is_member = |grade: &f64| *grade > 0.0;
        let (first, last) = (upper.iter().position(is_member)?, upper.iter().rposition(is_member)?);
        return Some((grid.point(first), grid.point(last)));
    }
    // The centroid, in grid positions, with the upper membership wherever `raised` holds.
    let centroid = |raised: &dyn Fn(f64) -> bool| {
        let (mut moment, mut mass) = (0.0, 0.0);
        for (index, &high) in upper.iter().enumerate() {
            let position = index as f64;
            let grade = if raised(position) { high } else { *lower.get(index).unwrap_or(&0.0) };
            moment += position * grade;
            mass += grade;
        }
        (mass > 0.0).then(|| moment / mass)
    };
    let start = centroid(&|_| true)?;
    let end = |direction: f64| {
        let mut switch = start;
        while let Some(next) = centroid(&|position| (position - switch) * direction >= 0.0)
            && (next - switch) * direction > 0.0
        {
            switch = next;
        }
        grid.low + switch * grid.spacing()
    };
    Some((end(-1.0), end(1.0)))
}
