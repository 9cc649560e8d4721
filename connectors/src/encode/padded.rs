//! Short text that is padded, as copying a fixed length is faster than a variable one.

/// Text within `N` bytes.
pub(super) trait Padded<const N: usize> {
    /// The text, and then anything.
    fn padded(&self) -> &[u8; N];

    fn length(&self) -> u8;

    #[inline(always)]
    fn append(&self, bytes: &mut Vec<u8>) {
        let end = bytes.len() + usize::from(self.length());
        bytes.extend_from_slice(self.padded());
        bytes.truncate(end);
    }
}
