//! Where a browser has come to rest: a page of Quorate's, or a redirect away from it.
//!
//! It reads only as much HTML as Quorate writes: lower-case tags, with attribute values in double quotes.

use std::collections::BTreeMap;

use quorate_harness::{ISSUER, Reply};
use url::Url;

use super::STATE;

#[derive(Debug)]
pub struct Page {
    pub url: Url,
    pub reply: Reply,
}

#[derive(Debug)]
pub struct Element {
    pub name: String,
    pub attributes: BTreeMap<String, String>,
    /// The text up to the first closing tag of this name, without markup.
    pub text: String,
}

/// One of a page's forms.
#[derive(Debug)]
pub struct Form {
    pub action: Url,
    pub ticket: String,
}

pub fn parameter(url: &Url, name: &str) -> Option<String> {
    url.query_pairs().find(|(key, _)| key == name).map(|(_, value)| value.into_owned())
}

impl Page {
    pub fn location(&self) -> Option<Url> {
        Some(self.url.join(self.reply.headers.get("location")?.to_str().unwrap()).unwrap())
    }

    /// Asserts a redirect to `target` with any query, and gives the whole URL.
    #[track_caller]
    pub fn leads_to(&self, target: &str) -> Url {
        // HiveMatrix's routes, which are at the root, answer 302.
        let is_hivematrix = self.url.path().rfind('/') == Some(0) && self.url.path() != "/account";
        self.reply.expect(if is_hivematrix { 302 } else { 303 });
        let location = self.location().unwrap();
        assert_eq!(location.as_str().split('?').next(), Some(target), "redirected to {location}");
        location
    }

    pub fn has_code(&self) -> bool {
        self.location().is_some_and(|location| parameter(&location, "code").is_some())
    }

    #[track_caller]
    pub fn code(&self) -> String {
        self.response("code")
    }

    #[track_caller]
    pub fn error(&self) -> String {
        assert!(!self.has_code(), "a code was issued");
        self.response("error")
    }

    /// Asserts a page with status 400 that leads nowhere.
    #[track_caller]
    pub fn assert_dead_end(&self) {
        assert_eq!((self.reply.status, self.location()), (400, None), "at {}: {}", self.url, self.reply.text);
        assert!(self.reply.header("content-type").starts_with("text/html"));
        assert!(!self.alert().is_empty());
    }

    /// Asserts a refusal, be it a page that says why or an error for the client.
    #[track_caller]
    pub fn assert_refused(&self) {
        if self.location().is_some() {
            assert!(!self.error().is_empty());
        } else {
            assert!((400..500).contains(&self.reply.status), "{}: {}", self.reply.status, self.reply.text);
            assert!(!self.alert().is_empty());
        }
    }

    #[track_caller]
    pub fn assert_asks_for(&self, field: &str) {
        assert!(self.find("name", field).is_some(), "no {field} in {:?}", self.reply);
    }

    #[track_caller]
    pub fn input(&self, name: &str) -> String {
        self.assert_asks_for(name);
        self.find("name", name).unwrap().attributes.remove("value").unwrap_or_default()
    }

    #[track_caller]
    pub fn alert(&self) -> String {
        self.find("role", "alert").unwrap_or_else(|| panic!("no alert in {:?}", self.reply)).text
    }

    pub fn action(&self) -> Url {
        self.form_where(|_| true).action
    }

    /// The first whose text, which ends with its button's, ends so.
    pub fn form(&self, button: &str) -> Form {
        self.form_where(|form| form.text.ends_with(button))
    }

    pub fn form_where(&self, is_meant: impl Fn(&Element) -> bool) -> Form {
        let mut rest = self.elements().into_iter().skip_while(|element| element.name != "form" || !is_meant(element));
        let form = rest.next().unwrap_or_else(|| panic!("no such form in {}", self.visible_text()));
        let ticket = rest.find(|element| element.attributes.get("name").is_some_and(|name| name == "ticket"));
        let ticket = ticket.map(|input| input.attributes["value"].clone()).unwrap_or_default();
        Form { action: self.url.join(&form.attributes["action"]).unwrap(), ticket }
    }

    /// Where the first link whose text starts so leads.
    #[track_caller]
    pub fn link(&self, label: &str) -> String {
        let found = self.links(false).into_iter().find(|(text, _)| text.starts_with(label));
        found.unwrap_or_else(|| panic!("no link {label:?} in {}", self.visible_text())).1
    }

    #[track_caller]
    pub fn assert_says(&self, words: &str) {
        assert!(self.visible_text().contains(words), "no {words:?} in {}", self.visible_text());
    }

    /// The text and target of each link that has the class `provider`, or of each that has not.
    pub fn links(&self, to_providers: bool) -> Vec<(String, String)> {
        let is_provider = |link: &Element| {
            link.attributes.get("class").is_some_and(|classes| classes.split(' ').any(|class| class == "provider"))
        };
        let links = self.all("a").into_iter().filter(|link| is_provider(link) == to_providers);
        links.map(|link| (link.text, self.url.join(&link.attributes["href"]).unwrap().into())).collect()
    }

    pub fn visible_text(&self) -> String {
        self.all("body").pop().unwrap_or_else(|| panic!("no body in {:?}", self.reply)).text
    }

    pub fn all(&self, name: &str) -> Vec<Element> {
        self.elements().into_iter().filter(|element| element.name == name).collect()
    }

    pub fn elements(&self) -> Vec<Element> {
        let html = &self.reply.text;
        html.match_indices('<').filter_map(|(at, _)| Element::parse(&html[at + 1..])).collect()
    }

    fn find(&self, attribute: &str, value: &str) -> Option<Element> {
        self.elements().into_iter().find(|element| element.attributes.get(attribute).is_some_and(|is| is == value))
    }

    /// A parameter of an authorization response, which must also have the `state` and `iss`.
    #[track_caller]
    fn response(&self, name: &str) -> String {
        self.reply.expect(303);
        let back = self.location().unwrap();
        assert_eq!(parameter(&back, "state").as_deref(), Some(STATE), "in {back}");
        assert_eq!(parameter(&back, "iss").as_deref(), Some(ISSUER), "in {back}");
        let Some(value) = parameter(&back, name) else { panic!("no {name} in {back}") };
        value
    }
}

impl Element {
    /// Reads the element that starts just before `html`, unless that is a closing tag or a declaration.
    fn parse(html: &str) -> Option<Self> {
        let (tag, rest) = html.split_once('>').filter(|_| html.starts_with(char::is_alphabetic))?;
        let (name, attributes) = tag.split_once(char::is_whitespace).unwrap_or((tag, ""));
        let pieces: Vec<_> = attributes.split('"').collect();
        let attributes = pieces.as_chunks().0.iter().map(|[before, value]| {
            (before.split_whitespace().last().unwrap_or_default().trim_end_matches('=').to_owned(), unescape(value))
        });
        let inner = rest.split_once(&format!("</{name}>")).map_or("", |(inner, _)| inner);
        let text: String = inner.split('<').map(|run| run.split_once('>').map_or(run, |(_, text)| text)).collect();
        Some(Self { name: name.to_owned(), attributes: attributes.collect(), text: unescape(text.trim()) })
    }
}

fn unescape(html: &str) -> String {
    // The ampersand comes last, so that nothing is unescaped twice.
    let entities = [('<', "lt"), ('>', "gt"), ('"', "quot"), ('\'', "apos"), ('&', "amp")];
    entities.into_iter().fold(html.to_owned(), |text, (character, name)| {
        let numbered = text.replace(&format!("&#{};", u32::from(character)), &format!("&{name};"));
        numbered.replace(&format!("&{name};"), &character.to_string())
    })
}
