//! Backups as objects of an S3-compatible store. One that is larger than a part goes in as a multipart upload.

use std::collections::BTreeMap;
use std::error::Error;
use std::time::Duration;
use std::{io, iter, mem};

use futures_util::{StreamExt, TryStreamExt};
use object_store::aws::{AmazonS3, AmazonS3Builder};
use object_store::client::HttpError;
use object_store::path::Path;
use object_store::{MultipartUpload, ObjectStore, ObjectStoreExt, RetryConfig};
use url::Url;

use super::transport::Transport;
use super::{BackupName, Chunks, StoredBackup, credentials};
use crate::base::Secret;

/// S3 takes 10,000 parts, each but the last of 5 MiB or more.
const PART_BYTES: usize = 8 << 20;
/// For a hiccup. An outage is the schedule's to wait out.
const RETRIES: usize = 3;

/// How a bucket is reached.
#[derive(Debug, Default)]
pub struct BucketOptions {
    /// Amazon's, if there is none.
    pub endpoint: Option<Url>,
    pub region: Option<String>,
    /// In PEM, to trust beside the system's.
    pub authorities: Option<String>,
    /// Whether the machine's metadata service may be asked for credentials.
    pub instance_role: bool,
    /// Those of [`CREDENTIAL_VARIABLES`](super::CREDENTIAL_VARIABLES) that are set.
    pub variables: BTreeMap<String, Secret>,
}

#[derive(Clone)]
pub(super) struct Bucket {
    s3: AmazonS3,
    prefix: Path,
}

pub(super) struct BucketUpload {
    s3: AmazonS3,
    path: Path,
    part: Vec<u8>,
    multipart: Option<Box<dyn MultipartUpload>>,
    /// Set once a request has been sent that may have made the object.
    may_exist: bool,
}

impl Bucket {
    pub fn new(name: &str, prefix: &str, options: &BucketOptions) -> Result<Self, String> {
        let of_environment = ["AWS_REGION", "AWS_DEFAULT_REGION"].iter().find_map(|name| options.variables.get(*name));
        let region = options.region.as_deref().or(of_environment.map(Secret::expose)).unwrap_or("us-east-1");
        if !region.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte)) {
            return Err(format!("{region:?} is not a region, such as eu-west-1"));
        }
        let retry = RetryConfig { max_retries: RETRIES, retry_timeout: Duration::from_secs(30), ..Default::default() };
        let builder = AmazonS3Builder::new()
            .with_bucket_name(name)
            .with_region(region)
            .with_retry(retry)
            // Not every store has the call for it.
            .with_disable_bulk_delete(true)
            .with_http_connector(Transport::new(options.authorities.as_deref())?);
        let builder = match &options.endpoint {
            Some(endpoint) => builder.with_endpoint(endpoint.as_str()),
            // Amazon's certificate does not cover a name with a dot in it.
            None => builder.with_virtual_hosted_style_request(!name.contains('.')),
        };
        let s3 = credentials::add(builder, options)?.build().map_err(|error| explain(error).to_string())?;
        Ok(Self { s3, prefix: prefix.into() })
    }

    pub async fn list(&self) -> io::Result<Vec<StoredBackup>> {
        let listing = self.s3.list_with_delimiter(Some(&self.prefix)).await.map_err(explain)?;
        let backups = listing.objects.into_iter().filter_map(|object| {
            Some(StoredBackup {
                name: BackupName::parse(object.location.filename()?)?,
                bytes: object.size,
                whole: true,
            })
        });
        Ok(backups.collect())
    }

    pub async fn open(&self, name: &str) -> io::Result<Chunks> {
        let object = self.s3.get(&self.path(name)).await.map_err(explain)?;
        Ok(object.into_stream().map_err(explain).boxed())
    }

    pub fn upload(&self, name: &BackupName) -> BucketUpload {
        let path = self.path(&name.to_string());
        BucketUpload { s3: self.s3.clone(), path, part: Vec::new(), multipart: None, may_exist: false }
    }

    pub async fn remove(&self, name: &BackupName) -> io::Result<()> {
        remove(&self.s3, &self.path(&name.to_string())).await
    }

    fn path(&self, name: &str) -> Path {
        self.prefix.clone().join(name)
    }
}

impl BucketUpload {
    /// Every part but the last has one size, as some stores insist.
    pub async fn write(&mut self, mut chunk: &[u8]) -> io::Result<()> {
        while !chunk.is_empty() {
            if self.part.len() == PART_BYTES {
                let multipart = match &mut self.multipart {
                    Some(multipart) => multipart,
                    none => none.insert(self.s3.put_multipart(&self.path).await.map_err(explain)?),
                };
                multipart.put_part(mem::take(&mut self.part).into()).await.map_err(explain)?;
            }
            let (now, later) = chunk.split_at(chunk.len().min(PART_BYTES - self.part.len()));
            self.part.reserve_exact(PART_BYTES - self.part.len());
            self.part.extend_from_slice(now);
            chunk = later;
        }
        Ok(())
    }

    pub async fn finish(&mut self) -> io::Result<()> {
        let last = mem::take(&mut self.part).into();
        self.may_exist = true;
        match &mut self.multipart {
            None => drop(self.s3.put(&self.path, last).await.map_err(explain)?),
            Some(multipart) => {
                multipart.put_part(last).await.map_err(explain)?;
                multipart.complete().await.map_err(explain)?;
            }
        }
        self.multipart = None;
        Ok(())
    }

    pub async fn abort(self) -> io::Result<()> {
        let aborted = match self.multipart {
            Some(mut multipart) => multipart.abort().await.map_err(explain),
            None => Ok(()),
        };
        if self.may_exist {
            remove(&self.s3, &self.path).await?;
        }
        aborted
    }
}

async fn remove(s3: &AmazonS3, path: &Path) -> io::Result<()> {
    match s3.delete(path).await {
        Ok(()) | Err(object_store::Error::NotFound { .. }) => Ok(()),
        Err(error) => Err(explain(error)),
    }
}

/// The library's own message has the server's whole reply, in which S3 quotes the request with its session token.
fn explain(error: object_store::Error) -> io::Error {
    let causes = || iter::successors(Some(&error as &dyn Error), |error| (*error).source());
    let innermost = causes().last().map(ToString::to_string).unwrap_or_default();
    if causes().any(|cause| cause.is::<HttpError>() || cause.is::<io::Error>()) {
        return io::Error::other(innermost);
    }
    io::Error::other(summary(&error.to_string()))
}

/// The status and the error code, and nothing else of a reply.
fn summary(message: &str) -> String {
    let between = |from: &str, to: char| message.split_once(from)?.1.split(to).next();
    let status = between("status code: ", ' ').and_then(|status| status.parse::<u16>().ok());
    let code =
        between("<Code>", '<').filter(|code| code.len() <= 50 && code.bytes().all(|it| it.is_ascii_alphabetic()));
    match (status, code) {
        _ if matches!(status, Some(300..400)) || message.contains("Received redirect") => {
            "the server answered with a redirect, as for a bucket in another region (backup-s3-region)".to_owned()
        }
        (Some(status), Some(code)) => format!("the server answered {status} {code}"),
        (Some(status), None) => format!("the server answered {status}"),
        (None, Some(code)) => format!("the server answered {code}"),
        (None, None) if message.contains("token file") => {
            "the file with the token for credentials cannot be read".into()
        }
        (None, None) => "the server's answer is not one of S3".to_owned(),
    }
}
