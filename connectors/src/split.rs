//! Takes a stream of decoded records apart.

use foreflow_operators::{Observations, Reading, Reject};
use timely::dataflow::StreamVec;
use timely::dataflow::operators::OkErr;
use timely::dataflow::operators::vec::Map;

use crate::Decoded;

/// Separates the sound records of a stream of [`Decoded`] from its rejects.
pub trait SplitDecoded<'scope>: sealed::Sealed {
    /// The observations in flat batches, which is fastest, and the rejects.
    fn observations(self)
    -> (StreamVec<'scope, u64, Observations>, StreamVec<'scope, u64, Reject>);

    /// The observations one by one, for operators of your own, and the rejects.
    fn readings(self) -> (StreamVec<'scope, u64, Reading<String>>, StreamVec<'scope, u64, Reject>);
}

impl<'scope> SplitDecoded<'scope> for StreamVec<'scope, u64, Decoded> {
    fn observations(
        self,
    ) -> (StreamVec<'scope, u64, Observations>, StreamVec<'scope, u64, Reject>) {
        let either =
            self.flat_map(|Decoded { observations, rejects }| [Ok(observations), Err(rejects)]);
        let (observations, rejects) =
            either.ok_err::<_, _, Vec<Vec<Reject>>, _, _>(|either| either);
        (observations, rejects.flat_map(|rejects| rejects))
    }

    fn readings(self) -> (StreamVec<'scope, u64, Reading<String>>, StreamVec<'scope, u64, Reject>) {
        let (batches, rejects) = self.observations();
        (batches.flat_map(|batch| Vec::from_iter(batch.iter().map(Reading::from))), rejects)
    }
}

mod sealed {
    pub trait Sealed {}

    impl<C> Sealed for timely::dataflow::Stream<'_, u64, C> {}
}
