//! Sending mail: over SMTP with TLS or STARTTLS, or for development to standard output.

use std::fmt;
use std::io::Write;
use std::sync::Arc;
use std::time::{Duration, Instant};

use lettre::message::header::ContentType;
use lettre::message::{Attachment, Mailbox, MultiPart, SinglePart};
use lettre::transport::smtp::authentication::Credentials;
use lettre::transport::smtp::client::{Certificate, CertificateStore, Tls, TlsParameters};
use lettre::transport::smtp::extension::ClientId;
use lettre::{AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor};
use percent_encoding::percent_decode_str;
use quick_cache::sync::Cache;
use tokio::sync::Semaphore;
use tokio::task::JoinHandle;
use url::Url;

use crate::base::jwk::base64_sha256;
use crate::base::{Call, Error, Expiry, Secret, random};

const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_UNDER_WAY: usize = 64;
const REPEATS_WITHIN: Duration = Duration::from_secs(10);
const MAX_REMEMBERED: usize = 1000;

/// Where mail goes. Its `Debug` is redacted.
#[derive(Clone)]
pub struct MailSettings(Option<Arc<Smtp>>);

struct Smtp {
    transport: AsyncSmtpTransport<Tokio1Executor>,
    from: Mailbox,
}

#[derive(Debug, thiserror::Error)]
pub enum MailSettingsError {
    #[error(
        "--smtp-url must be smtps:// for TLS or smtp:// for STARTTLS, then [USER:PASSWORD@]HOST[:PORT], \
         with any punctuation in the user and password percent-encoded"
    )]
    Url,
    #[error("--smtp-url can have ?tls=none only with smtp:// and a loopback host")]
    Plain,
    #[error("--mail-from must be an address, such as `Example <no-reply@example.com>`")]
    Sender,
    #[error("--smtp-ca-file does not hold well-formed certificates in PEM")]
    Authority,
    #[error("the system's certificate authorities could not be loaded for --smtp-url; give --smtp-ca-file")]
    NoAuthorities,
}

pub(crate) struct Mail {
    pub to: String,
    pub subject: String,
    /// It may hold a link that is a credential.
    pub body: Secret,
    /// The same, for programs that show HTML.
    pub html: Option<Secret>,
    /// The media type and bytes of what the HTML knows as `cid:logo`.
    pub logo: Option<(String, Vec<u8>)>,
    /// That of the reader's credentials. A mail is no repeat of one whose link has been spent since.
    pub version: u64,
}

#[derive(Clone)]
pub(crate) struct Mailer {
    settings: Option<MailSettings>,
    /// Bounds the mail that is being sent.
    slots: Arc<Semaphore>,
    /// When the mail that browsers asked for was sent.
    recent: Arc<Cache<String, Instant>>,
}

impl MailSettings {
    pub fn printed() -> Self {
        Self(None)
    }

    /// Without `authority_pem`, TLS trusts the system's authorities.
    pub fn smtp(url: &Secret, from: &str, authority_pem: Option<&str>) -> Result<Self, MailSettingsError> {
        let from: Mailbox = from.parse().map_err(|_| MailSettingsError::Sender)?;
        let url =
            Url::parse(url.expose()).ok().filter(|url| matches!(url.path(), "" | "/") && url.fragment().is_none());
        let url = url.ok_or(MailSettingsError::Url)?;
        let host = url.host_str().ok_or(MailSettingsError::Url)?.trim_matches(['[', ']']);
        let loopback = host == "localhost" || host.parse().is_ok_and(|address: std::net::IpAddr| address.is_loopback());
        let (tls, port) = match (url.scheme(), url.query()) {
            ("smtps", None) => (Tls::Wrapper(tls_parameters(host, authority_pem)?), 465),
            ("smtp", None) => (Tls::Required(tls_parameters(host, authority_pem)?), 587),
            ("smtp", Some("tls=none")) if loopback => (Tls::None, 25),
            (_, Some("tls=none")) => return Err(MailSettingsError::Plain),
            _ => return Err(MailSettingsError::Url),
        };
        let mut builder = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(host)
            .tls(tls)
            .port(url.port().unwrap_or(port))
            .hello_name(ClientId::Domain(from.email.domain().to_owned()));
        if !url.username().is_empty() {
            let decode = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
            builder =
                builder.credentials(Credentials::new(decode(url.username()), decode(url.password().unwrap_or(""))));
        }
        Ok(Self(Some(Arc::new(Smtp { transport: builder.build(), from }))))
    }
}

fn tls_parameters(host: &str, authority_pem: Option<&str>) -> Result<TlsParameters, MailSettingsError> {
    let builder = TlsParameters::builder(host.to_owned());
    let Some(pem) = authority_pem else { return builder.build().map_err(|_| MailSettingsError::NoAuthorities) };
    Expiry::of_pem(pem).map_err(|_| MailSettingsError::Authority)?;
    Certificate::from_pem(pem.as_bytes())
        .and_then(|authority| builder.certificate_store(CertificateStore::None).add_root_certificate(authority).build())
        .map_err(|_| MailSettingsError::Authority)
}

impl fmt::Debug for MailSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("MailSettings(..)")
    }
}

impl Mailer {
    pub fn new(settings: Option<MailSettings>) -> Self {
        Self { settings, slots: Arc::new(Semaphore::new(MAX_UNDER_WAY)), recent: Arc::new(Cache::new(MAX_REMEMBERED)) }
    }

    pub fn sends_mail(&self) -> bool {
        self.settings.is_some()
    }

    pub fn require_mail(&self) -> Result<(), Error> {
        let missing = || Error::conflict("mail_not_configured", "this needs mail, and the node has no --smtp-url");
        self.sends_mail().then_some(()).ok_or_else(missing)
    }

    /// Starts sending. The task says whether the server took the mail, and need not be awaited: how long that takes
    /// would tell a stranger that there was someone to write to.
    pub fn send_mail(&self, call: &Call, mail: Mail) -> JoinHandle<bool> {
        self.send_mail_for(call, mail, None)
    }

    /// The same, unless this node has just sent such a mail for this browser, as on a double click.
    pub fn send_mail_for(&self, call: &Call, mail: Mail, browser: Option<&Secret>) -> JoinHandle<bool> {
        let key =
            browser.map(|it| base64_sha256(&format!("{:?}", (it.expose(), &mail.to, &mail.subject, mail.version))));
        let (sending, recent) = (self.sending(call, mail), self.recent.clone());
        tokio::spawn(async move {
            let Some(key) = key else { return sending.await.is_ok() };
            recent.remove_if(&key, |sent| sent.elapsed() > REPEATS_WITHIN);
            recent.get_or_insert_async(&key, sending).await.is_ok()
        })
    }

    /// Says when the server took it.
    fn sending(&self, call: &Call, mail: Mail) -> impl Future<Output = Result<Instant, String>> + use<> {
        let (settings, slot) = (self.settings.clone(), self.slots.clone().try_acquire_owned());
        let correlation_id = call.correlation_id.clone();
        async move {
            let sent = match (settings, &slot) {
                (Some(MailSettings(Some(smtp))), Ok(_)) => smtp.send(&mail).await,
                (Some(MailSettings(None)), Ok(_)) => print(mail).await,
                (None, _) => Err("there is no --smtp-url".into()),
                (_, Err(_)) => Err("too much mail is under way".into()),
            };
            metrics::counter!("quorate_mail_total", "result" => if sent.is_ok() { "sent" } else { "failed" })
                .increment(1);
            sent.inspect_err(|reason| tracing::warn!(reason, correlation_id, "a mail could not be sent"))?;
            Ok(Instant::now())
        }
    }
}

/// Runs a write and the mail that tells of it, even if the caller hangs up between the two, as a second click does.
pub(crate) async fn to_the_end<T: Send + 'static>(
    work: impl Future<Output = Result<T, Error>> + Send + 'static,
) -> Result<T, Error> {
    tokio::spawn(work).await.map_err(|_| Error::Internal("a task was interrupted"))?
}

impl Mail {
    fn rich_part(&self) -> Option<MultiPart> {
        let html = MultiPart::related().singlepart(SinglePart::html(self.html.as_ref()?.expose().to_owned()));
        let logo = self.logo.iter().filter_map(|(media_type, bytes)| {
            Some(Attachment::new_inline("logo".into()).body(bytes.clone(), media_type.parse().ok()?))
        });
        Some(logo.fold(html, MultiPart::singlepart))
    }
}

impl Smtp {
    async fn send(&self, mail: &Mail) -> Result<(), String> {
        let id = format!("<{}@{}>", random::uuid().map_err(|error| error.to_string())?, self.from.email.domain());
        let to = mail.to.parse().map_err(|_| "the address is not one that SMTP takes")?;
        let message = Message::builder().from(self.from.clone()).to(Mailbox::new(None, to)).message_id(Some(id));
        let (message, text) = (message.subject(&mail.subject), mail.body.expose().to_owned());
        let message = match mail.rich_part() {
            Some(rich) => {
                message.multipart(MultiPart::alternative().singlepart(SinglePart::plain(text)).multipart(rich))
            }
            None => message.header(ContentType::TEXT_PLAIN).body(text),
        };
        let sending = self.transport.send(message.map_err(|_| "the message could not be made")?);
        match tokio::time::timeout(TIMEOUT, sending).await.map_err(|_| "the server did not answer in time")? {
            Ok(_) => Ok(()),
            // A server's own words may quote the message.
            Err(error) => {
                Err(error.status().map_or_else(|| error.to_string(), |code| format!("the server answered {code}")))
            }
        }
    }
}

async fn print(mail: Mail) -> Result<(), String> {
    let text = format!("\nTo: {}\nSubject: {}\n\n{}\n", mail.to, mail.subject, mail.body.expose());
    let written = tokio::task::spawn_blocking(move || std::io::stdout().write_all(text.as_bytes())).await;
    written.map_err(|error| error.to_string())?.map_err(|error| error.to_string())
}
