//! Encrypting a stream whole: the STREAM construction, from the `aead-stream` crate, over aws-lc's AES-256-GCM.
//!
//! | Part | Bytes |
//! |---|---|
//! | [`MAGIC`], and the version | 15, 1 |
//! | A random salt, from which HKDF-SHA256 makes a key for this stream alone | 32 |
//! | A check of that key, which tells a wrong secret from damage | 32 |
//! | The CRC-32 of all that | 4 |
//! | Chunks, each with its tag. Only the last is short, and it may be empty | 65,536 + 16 |
//!
//! A chunk's nonce is its number and whether it is the last, so none can be moved, repeated, dropped or added.

use std::io::{self, Read, Write};

use aead_stream::aead::consts::{U12, U16};
use aead_stream::aead::inout::InOutBuf;
use aead_stream::aead::{self, AeadCore, AeadInOut, TagPosition};
use aead_stream::{NewStream, StreamBE32, StreamPrimitive};
use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use aws_lc_rs::error::Unspecified;
use aws_lc_rs::{constant_time, hkdf};

pub(crate) const MAGIC: &[u8; 15] = b"quorate sealed\n";
const VERSION: u8 = 1;
const CHUNK_BYTES: usize = 64 << 10;
const TAG_BYTES: usize = 16;

/// Why a stream cannot be decrypted. It travels inside an [`io::Error`].
#[derive(Debug, thiserror::Error)]
enum Refusal {
    #[error("it is encrypted in a newer format (version {0}) than this release reads")]
    Newer(u8),
    #[error("it was made with a different cluster secret")]
    WrongSecret,
    #[error("it is damaged: its header does not match its checksum")]
    Header,
    #[error("it is damaged, cut short, or has been altered since it was made")]
    Chunk,
}

/// What it writes is whole only after [`Self::finish`].
pub(crate) struct Encrypting<W> {
    out: W,
    cipher: Cipher,
    chunk: Vec<u8>,
}

/// It gives out only what has been authenticated, and ends only where the stream was ended.
pub(crate) struct Decrypting<R> {
    input: R,
    cipher: Cipher,
    chunk: Vec<u8>,
    given: usize,
    ended: bool,
}

struct Cipher {
    stream: StreamBE32<Gcm>,
    check: [u8; 32],
    chunks: u32,
}

/// aws-lc's cipher, in the shape that `aead-stream` takes.
struct Gcm(LessSafeKey);

impl<W: Write> Encrypting<W> {
    pub fn new(mut out: W, key: &[u8]) -> io::Result<Self> {
        let mut salt = [0; 32];
        aws_lc_rs::rand::fill(&mut salt).map_err(failed)?;
        let cipher = Cipher::new(key, &salt).map_err(failed)?;
        let header = [&MAGIC[..], &[VERSION], &salt, &cipher.check].concat();
        out.write_all(&header)?;
        out.write_all(&crc32fast::hash(&header).to_be_bytes())?;
        Ok(Self { out, cipher, chunk: Vec::with_capacity(CHUNK_BYTES + TAG_BYTES) })
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.emit(true)?;
        self.out.flush()
    }

    fn emit(&mut self, last: bool) -> io::Result<()> {
        let position = self.cipher.next_position()?;
        self.cipher.stream.encrypt_in_place(position, last, &[], &mut self.chunk).map_err(failed)?;
        let written = self.out.write_all(&self.chunk);
        self.chunk.clear();
        written
    }
}

impl<W: Write> Write for Encrypting<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let taken = bytes.len().min(CHUNK_BYTES - self.chunk.len());
        self.chunk.extend_from_slice(&bytes[..taken]);
        if self.chunk.len() == CHUNK_BYTES {
            self.emit(false)?;
        }
        Ok(taken)
    }

    /// A chunk that is not full has to wait for the end.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl<R: Read> Decrypting<R> {
    /// `input` starts after [`MAGIC`].
    pub fn new(mut input: R, key: &[u8]) -> io::Result<Self> {
        let (mut version, mut salt, mut check, mut checksum) = ([0], [0; 32], [0; 32], [0; 4]);
        for part in [&mut version[..], &mut salt, &mut check, &mut checksum] {
            input.read_exact(part)?;
        }
        if crc32fast::hash(&[&MAGIC[..], &version, &salt, &check].concat()) != u32::from_be_bytes(checksum) {
            return Err(io::Error::other(Refusal::Header));
        }
        if version != [VERSION] {
            return Err(io::Error::other(Refusal::Newer(version[0])));
        }
        let cipher = Cipher::new(key, &salt).map_err(failed)?;
        constant_time::verify_slices_are_equal(&cipher.check, &check)
            .map_err(|_| io::Error::other(Refusal::WrongSecret))?;
        Ok(Self { input, cipher, chunk: Vec::new(), given: 0, ended: false })
    }

    fn open_next(&mut self) -> io::Result<()> {
        let mut chunk = std::mem::take(&mut self.chunk);
        chunk.clear();
        self.given = 0;
        self.input.by_ref().take((CHUNK_BYTES + TAG_BYTES) as u64).read_to_end(&mut chunk)?;
        let last = chunk.len() < CHUNK_BYTES + TAG_BYTES;
        let position = self.cipher.next_position()?;
        let opened = self.cipher.stream.decrypt_in_place(position, last, &[], &mut chunk);
        opened.map_err(|_| io::Error::other(Refusal::Chunk))?;
        (self.chunk, self.ended) = (chunk, last);
        Ok(())
    }
}

impl<R: Read> Read for Decrypting<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.given == self.chunk.len() && !self.ended {
            self.open_next()?;
        }
        (&self.chunk[self.given..]).read(buffer).inspect(|length| self.given += length)
    }
}

impl Cipher {
    fn new(key: &[u8], salt: &[u8]) -> Result<Self, Unspecified> {
        let secret = hkdf::Salt::new(hkdf::HKDF_SHA256, salt).extract(key);
        let mut check = [0; 32];
        secret.expand(&[&[VERSION], b"check"], hkdf::HKDF_SHA256)?.fill(&mut check)?;
        let key = UnboundKey::from(secret.expand(&[&[VERSION], b"chunks"], &AES_256_GCM)?);
        // The key is for one stream, so its nonces need no prefix of their own.
        let stream = StreamBE32::from_aead(Gcm(LessSafeKey::new(key)), &[0; 7].into());
        Ok(Self { stream, check, chunks: 0 })
    }

    fn next_position(&mut self) -> io::Result<u32> {
        let next = self.chunks.checked_add(1).ok_or(io::ErrorKind::FileTooLarge)?;
        Ok(std::mem::replace(&mut self.chunks, next))
    }
}

impl AeadCore for Gcm {
    type NonceSize = U12;
    type TagSize = U16;
    const TAG_POSITION: TagPosition = TagPosition::Postfix;
}

impl AeadInOut for Gcm {
    fn encrypt_inout_detached(
        &self,
        nonce: &aead::Nonce<Self>,
        associated: &[u8],
        buffer: InOutBuf<'_, '_, u8>,
    ) -> aead::Result<aead::Tag<Self>> {
        let nonce = Nonce::assume_unique_for_key(nonce.0);
        let tag = self.0.seal_in_place_separate_tag(nonce, Aad::from(associated), buffer.into_out_with_copied_in());
        tag.ok().and_then(|tag| tag.as_ref().try_into().ok()).ok_or(aead::Error)
    }

    fn decrypt_inout_detached(
        &self,
        nonce: &aead::Nonce<Self>,
        associated: &[u8],
        buffer: InOutBuf<'_, '_, u8>,
        tag: &aead::Tag<Self>,
    ) -> aead::Result<()> {
        let (nonce, text) = (Nonce::assume_unique_for_key(nonce.0), buffer.into_out_with_copied_in());
        self.0.open_in_place_separate_tag(nonce, Aad::from(associated), tag, text).map(drop).map_err(|_| aead::Error)
    }
}

fn failed<E>(_: E) -> io::Error {
    io::Error::other("a cryptographic operation failed")
}

#[cfg(test)]
mod tests {
    use super::*;

    const KEY: &[u8] = b"key";
    const HEADER_BYTES: usize = 84;

    fn encrypt(plain: &[u8]) -> Vec<u8> {
        let mut out = Vec::new();
        let mut stream = Encrypting::new(&mut out, KEY).unwrap();
        plain.chunks(10_000).for_each(|piece| stream.write_all(piece).unwrap());
        stream.finish().unwrap();
        out
    }

    fn decrypt(encrypted: &[u8], key: &[u8]) -> Result<Vec<u8>, String> {
        let mut plain = Vec::new();
        let read = Decrypting::new(&encrypted[MAGIC.len()..], key).and_then(|mut it| it.read_to_end(&mut plain));
        read.map(|_| plain).map_err(|error| error.to_string())
    }

    #[test]
    fn any_length_comes_back_and_no_two_streams_look_alike() {
        for length in [0, 1, CHUNK_BYTES - 1, CHUNK_BYTES, CHUNK_BYTES + 1, 3 * CHUNK_BYTES] {
            let plain: Vec<_> = (0..length).map(|at| (at % 251) as u8).collect();
            let (one, other) = (encrypt(&plain), encrypt(&plain));
            assert_eq!(decrypt(&one, KEY), Ok(plain), "{length}");
            assert_ne!(one[HEADER_BYTES..], other[HEADER_BYTES..]);
        }
    }

    #[test]
    fn chunks_cannot_be_dropped_moved_repeated_or_borrowed() {
        let (genuine, other) = (encrypt(&[7; 3 * CHUNK_BYTES]), encrypt(&[7; 3 * CHUNK_BYTES]));
        let chunks: Vec<_> =
            [&genuine, &other].iter().flat_map(|it| it[HEADER_BYTES..].chunks(CHUNK_BYTES + TAG_BYTES)).collect();
        let of = |order: &[usize]| {
            let body = order.iter().flat_map(|at| chunks[*at]);
            decrypt(&genuine[..HEADER_BYTES].iter().chain(body).copied().collect::<Vec<_>>(), KEY)
        };
        assert!(of(&[0, 1, 2, 3]).is_ok());
        let orders: [&[usize]; 7] =
            [&[], &[0, 1, 2], &[0, 1, 3], &[1, 0, 2, 3], &[0, 0, 2, 3], &[0, 5, 2, 3], &[0, 1, 2, 3, 3]];
        for order in orders {
            assert_eq!(of(order), Err(Refusal::Chunk.to_string()), "{order:?}");
        }
    }

    #[test]
    fn no_changed_bit_and_no_cut_passes_or_is_blamed_on_the_secret() {
        let genuine = encrypt(b"a short stream");
        for at in MAGIC.len()..genuine.len() {
            let mut changed = genuine.clone();
            changed[at] ^= 1;
            assert!(decrypt(&changed, KEY).unwrap_err().starts_with("it is damaged"), "{at}");
            assert!(decrypt(&genuine[..at], KEY).is_err(), "{at}");
        }
        assert_eq!(decrypt(&genuine, b"another"), Err(Refusal::WrongSecret.to_string()));
    }

    #[test]
    fn a_later_version_is_named() {
        let mut newer = encrypt(b"");
        newer[MAGIC.len()] = 2;
        let checksum = crc32fast::hash(&newer[..HEADER_BYTES - 4]).to_be_bytes();
        newer[HEADER_BYTES - 4..HEADER_BYTES].copy_from_slice(&checksum);
        assert_eq!(decrypt(&newer, KEY), Err(Refusal::Newer(2).to_string()));
    }
}
