//! Text of a bounded length, which is written in place by copies of fixed lengths.

use super::padded::Padded;

/// A piece is under 256 bytes long, so no copy at its end can go beyond this. The longest, the head of
/// a JSON record, has under 200.
const ROOM: usize = 256 + 32;

/// Up to 32 bytes, which hold any time.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Short {
    text: [u8; 32],
    length: u8,
}

impl Short {
    pub(super) fn new(text: &[u8]) -> Short {
        let mut short = Short { text: [0; 32], length: text.len() as u8 };
        short.text[..text.len()].copy_from_slice(text);
        short
    }
}

impl Padded<32> for Short {
    #[inline(always)]
    fn padded(&self) -> &[u8; 32] {
        &self.text
    }

    #[inline(always)]
    fn length(&self) -> u8 {
        self.length
    }
}

pub(super) struct Piece<'a> {
    room: &'a mut [u8; ROOM],
    length: u8,
}

/// Appends pieces to some bytes, which it pads ahead of them until it is dropped.
pub(super) struct Pieces<'a> {
    bytes: &'a mut Vec<u8>,
    end: usize,
    /// The padding that is added at a time, beyond the room of one piece.
    stride: usize,
}

impl<'a> Pieces<'a> {
    /// For about so many bytes.
    #[inline(always)]
    pub(super) fn new(bytes: &'a mut Vec<u8>, expected: usize) -> Pieces<'a> {
        Pieces { end: bytes.len(), bytes, stride: expected.min(4096) }
    }

    /// Appends what `write` puts in a piece.
    #[inline(always)]
    pub(super) fn add(&mut self, write: impl FnOnce(&mut Piece<'_>)) {
        if self.bytes.len() < self.end + ROOM {
            self.bytes.resize(self.end + ROOM + self.stride, 0);
        }
        let room = self.bytes[self.end..].first_chunk_mut().expect("it has been padded");
        let mut piece = Piece { room, length: 0 };
        write(&mut piece);
        self.end += usize::from(piece.length);
    }

    /// Appends text of any length.
    pub(super) fn add_long(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        self.bytes.truncate(self.end);
        write(self.bytes);
        (self.end, self.stride) = (self.bytes.len(), 0);
    }
}

impl Drop for Pieces<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.bytes.truncate(self.end);
    }
}

impl Piece<'_> {
    #[inline(always)]
    fn next<const N: usize>(&mut self) -> &mut [u8; N] {
        let span = &mut self.room[usize::from(self.length)..][..N];
        span.try_into().expect("it has that length")
    }

    #[inline(always)]
    pub(super) fn text<const N: usize>(&mut self, text: &[u8; N]) {
        *self.next() = *text;
        self.length = self.length.wrapping_add(N as u8);
    }

    #[inline(always)]
    pub(super) fn padded<const N: usize>(&mut self, text: &impl Padded<N>) {
        *self.next() = *text.padded();
        self.length = self.length.wrapping_add(text.length());
    }
}
