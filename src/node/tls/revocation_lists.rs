//! Reading certificate revocation lists (CRLs, RFC 5280 §5).

use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;

use quorate_service::base::Expiry;
use rustls::pki_types::CertificateRevocationListDer;
use rustls::pki_types::pem::PemObject;
use x509_parser::num_bigint::BigUint;

use super::Error;
use super::pair::read_pem_up_to;

const MAX_MIB: usize = 32;
/// The tag of a SEQUENCE. In DER a long length follows it, which no text has.
const DER: u8 = 0x30;

pub(super) type List = CertificateRevocationListDer<'static>;

/// An authority's CRL endpoint serves DER, and OpenSSL writes PEM.
pub(super) fn read(path: &Path) -> Result<Vec<List>, Error> {
    let refuse = |problem: String| Error::Lists(path.to_owned(), problem);
    let mut bytes = Vec::new();
    let read = std::fs::File::open(path).and_then(|file| file.take((MAX_MIB as u64) << 20).read_to_end(&mut bytes));
    read.map_err(|error| refuse(error.to_string()))?;
    if matches!(bytes[..], [DER, 0x80..=0xff, ..]) {
        return Ok(vec![bytes.into()]);
    }
    let lists: Result<Vec<_>, _> = List::pem_slice_iter(read_pem_up_to(path, MAX_MIB)?.as_bytes()).collect();
    lists
        .ok()
        .filter(|lists| !lists.is_empty())
        .ok_or_else(|| refuse("it holds no revocation list in PEM or DER".into()))
}

/// Lists that have been read.
pub(super) struct Arranged {
    /// The newest first, since an authority's first is the only one that is consulted.
    pub lists: Vec<List>,
    /// That of each authority, by its name in DER.
    pub newest: BTreeMap<Vec<u8>, Issue>,
}

pub(super) struct Issue {
    /// When it was made, and its number. A later list has a greater one.
    pub order: (i64, Option<BigUint>),
    pub expiry: Expiry,
}

/// `None` if one is damaged, or has no time for the next.
pub(super) fn arrange(lists: &[List]) -> Option<Arranged> {
    let parsed = lists.iter().map(|der| {
        let (rest, list) = x509_parser::parse_x509_crl(der).ok()?;
        let (made, due) = (list.last_update().timestamp(), list.next_update()?.timestamp());
        let issue = Issue { order: (made, list.crl_number().cloned()), expiry: Expiry::of_list(made, due) };
        rest.is_empty().then(|| (list.issuer().as_raw().to_vec(), issue, der.clone()))
    });
    let mut parsed: Vec<_> = parsed.collect::<Option<_>>()?;
    parsed.sort_by(|one, other| one.1.order.cmp(&other.1.order));
    let lists = parsed.iter().rev().map(|(.., der)| der.clone()).collect();
    Some(Arranged { lists, newest: parsed.into_iter().map(|(issuer, issue, _)| (issuer, issue)).collect() })
}
