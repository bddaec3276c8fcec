//! The unit in which every file is written: one protobuf message, versioned and checksummed.
//!
//! ```text
//! format: u8 | length: u32 | CRC-32 of both: u32 | message | CRC-32 of the message: u32
//! ```
//!
//! The length has its own checksum so that `UnexpectedEof` always means a file that ends early. Without it, a damaged
//! length in mid-file would look like a torn tail. The header's layout is the same in every format version.

use std::io::{self, Read, Write};

use bytes::Bytes;
use prost::Message;

pub(crate) const FORMAT: u8 = 1;
const MAX_MESSAGE_BYTES: u32 = 256 << 20;

#[derive(Debug, thiserror::Error)]
#[error("format version {0} is too new")]
struct NewerFormat(u8);

/// Writes one frame and returns its size.
pub(crate) fn write(out: impl Write, message: &impl Message) -> io::Result<usize> {
    write_as(FORMAT, out, message)
}

pub(crate) fn write_as(format: u8, mut out: impl Write, message: &impl Message) -> io::Result<usize> {
    let body = message.encode_to_vec();
    let length = u32::try_from(body.len()).ok().filter(|length| *length <= MAX_MESSAGE_BYTES);
    let [a, b, c, d] = length.ok_or_else(|| io::Error::other("a record is too large to store"))?.to_be_bytes();
    let mut size = 0;
    for field in [&[format, a, b, c, d], body.as_slice()] {
        out.write_all(field)?;
        out.write_all(&crc32fast::hash(field).to_be_bytes())?;
        size += field.len() + size_of::<u32>();
    }
    Ok(size)
}

pub(crate) fn read<M: Message + Default>(mut input: impl Read) -> io::Result<M> {
    let mut header = [0; 5];
    read_checked(&mut input, &mut header)?;
    let [format, length @ ..] = header;
    if format > FORMAT {
        return Err(invalid(NewerFormat(format)));
    }
    let length = u32::from_be_bytes(length);
    if length > MAX_MESSAGE_BYTES {
        return Err(invalid("a record is impossibly long"));
    }
    let mut body = vec![0; length as usize];
    read_checked(&mut input, &mut body)?;
    M::decode(Bytes::from(body)).map_err(invalid)
}

/// The version that [`read`] met, if it failed because that is newer than this release.
pub(crate) fn newer_format(error: &io::Error) -> Option<u8> {
    error.get_ref()?.downcast_ref::<NewerFormat>().map(|newer| newer.0)
}

pub(crate) fn invalid(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause)
}

fn read_checked(input: &mut impl Read, field: &mut [u8]) -> io::Result<()> {
    let mut checksum = [0; 4];
    input.read_exact(field)?;
    input.read_exact(&mut checksum)?;
    if crc32fast::hash(field) == u32::from_be_bytes(checksum) { Ok(()) } else { Err(invalid("a checksum is wrong")) }
}
