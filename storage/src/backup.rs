//! A backup: the machine's records at one index, as one stream.
//!
//! Checksums catch damage without any secret. The MAC at the end keeps someone who can write to wherever backups are
//! stored from changing what a restore brings back. A backup may also be encrypted whole (`encryption.rs`), and
//! reading tells the two forms apart.

use std::io::{self, Read, Write};
use std::mem;

use aws_lc_rs::{constant_time, hmac};
use bytes::Bytes;
use quorate_proto::storage::BackupPart;
use quorate_proto::storage::backup_part::Header;

use crate::encryption::{self, Decrypting, Encrypting};
use crate::snapshot::PART_BYTES;
use crate::{Error, Local, Machine, frame};

const MAGIC: &[u8; 15] = b"quorate backup\n";

/// What a backup has to do with the cluster secret.
pub struct Seal<'a> {
    pub secret_check: &'a [u8],
    pub mac_key: &'a [u8],
    pub encryption_key: &'a [u8],
}

/// Blocks.
pub fn write<M: Machine>(state: Local<M>, cluster_id: &str, seal: &Seal, out: impl Write) -> io::Result<()> {
    let mut out = Tee::new(out, seal.mac_key);
    out.write_all(MAGIC)?;
    let header = Header {
        cluster_id: cluster_id.to_owned(),
        secret_check: Bytes::copy_from_slice(seal.secret_check),
        index: state.applied_index(),
        time_ms: state.progress().time_ms,
    };
    let (mut part, mut bytes) = (BackupPart { header: Some(header), records: Vec::new() }, 0);
    state.into_machine().export(&mut |record| {
        if bytes >= PART_BYTES {
            frame::write(&mut out, &mem::take(&mut part))?;
            bytes = 0;
        }
        bytes += record.len();
        part.records.push(Bytes::copy_from_slice(record));
        Ok(())
    })?;
    frame::write(&mut out, &part)?;
    frame::write(&mut out, &BackupPart::default())?;
    out.stream.write_all(out.mac.sign().as_ref())?;
    out.stream.flush()
}

/// Blocks.
pub fn write_encrypted<M: Machine>(state: Local<M>, cluster_id: &str, seal: &Seal, out: impl Write) -> io::Result<()> {
    let mut out = Encrypting::new(out, seal.encryption_key)?;
    write(state, cluster_id, seal, &mut out)?;
    out.finish()
}

/// Checks that a backup which is not encrypted is whole, which takes no secret. Blocks.
pub fn check(input: impl Read) -> Result<(), Error> {
    read(input, None, |_| Ok(())).map(drop)
}

/// Checks every byte of a backup, and that it is of this cluster at this index. Blocks.
pub fn verify(input: impl Read, seal: &Seal, cluster_id: &str, index: u64) -> Result<(), Error> {
    let header = read(input, Some(seal), |_| Ok(()))?;
    let is_expected = header.cluster_id == cluster_id && header.index == index;
    is_expected.then_some(()).ok_or_else(|| Error::Backup("it is another backup than was written".to_owned()))
}

/// Hands each record to `sink`. They can be trusted only once this has succeeded.
pub(crate) fn read(
    mut input: impl Read,
    seal: Option<&Seal>,
    sink: impl FnMut(&[u8]) -> Result<(), Error>,
) -> Result<Header, Error> {
    let mut magic = Vec::new();
    input.by_ref().take(encryption::MAGIC.len() as u64).read_to_end(&mut magic).map_err(unreadable)?;
    if magic != encryption::MAGIC {
        return read_plain(magic.chain(input), seal, sink);
    }
    let needed = || Error::Backup("it is encrypted, so checking it takes the cluster secret".to_owned());
    read_plain(Decrypting::new(input, seal.ok_or_else(needed)?.encryption_key).map_err(unreadable)?, seal, sink)
}

fn read_plain(
    input: impl Read,
    seal: Option<&Seal>,
    mut sink: impl FnMut(&[u8]) -> Result<(), Error>,
) -> Result<Header, Error> {
    let refuse = |why: &str| Err(Error::Backup(why.to_owned()));
    let mut input = Tee::new(input, seal.map_or(&[], |seal| seal.mac_key));
    let mut magic = Vec::new();
    input.by_ref().take(MAGIC.len() as u64).read_to_end(&mut magic).map_err(unreadable)?;
    if magic != MAGIC {
        return refuse("it is not a backup of Quorate");
    }
    let mut part: BackupPart = frame::read(&mut input).map_err(unreadable)?;
    let Some(header) = part.header.clone() else { return refuse("it is damaged: it has no header") };
    if seal.is_some_and(|seal| seal.secret_check != header.secret_check) {
        return refuse("it was made with a different cluster secret");
    }
    while part != BackupPart::default() {
        part.records.iter().try_for_each(|record| sink(record))?;
        part = frame::read(&mut input).map_err(unreadable)?;
    }

    let mut mac = [0; 32];
    input.stream.read_exact(&mut mac).map_err(unreadable)?;
    if input.stream.read(&mut [0]).map_err(unreadable)? > 0 {
        return refuse("it is damaged: something follows its end");
    }
    if seal.is_some() && constant_time::verify_slices_are_equal(input.mac.sign().as_ref(), &mac).is_err() {
        return refuse("it is damaged, or has been altered since it was made");
    }
    Ok(header)
}

fn unreadable(cause: io::Error) -> Error {
    Error::Backup(match (frame::newer_format(&cause), cause.kind()) {
        (Some(version), _) => format!("it is in a newer format (version {version}) than this release reads"),
        (_, io::ErrorKind::UnexpectedEof) => "it is damaged: it ends too early".to_owned(),
        (_, io::ErrorKind::InvalidData) => format!("it is damaged: {cause}"),
        _ => cause.to_string(),
    })
}

/// A stream, and the MAC of what has passed through it.
struct Tee<S> {
    stream: S,
    mac: hmac::Context,
}

impl<S> Tee<S> {
    fn new(stream: S, key: &[u8]) -> Self {
        Self { stream, mac: hmac::Context::with_key(&hmac::Key::new(hmac::HMAC_SHA256, key)) }
    }
}

impl<S: Read> Read for Tee<S> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.stream.read(buffer).inspect(|length| self.mac.update(&buffer[..*length]))
    }
}

impl<S: Write> Write for Tee<S> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.stream.write(bytes).inspect(|length| self.mac.update(&bytes[..*length]))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.stream.flush()
    }
}
