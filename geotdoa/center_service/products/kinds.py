"""The kinds of product. Each may have those before it among its inputs. Only the identities feed back."""

from geotdoa.center_service.products.current import Check, Current
from geotdoa.center_service.products.day import Day
from geotdoa.center_service.products.events import Events
from geotdoa.center_service.products.identities import IdentityVerdicts
from geotdoa.center_service.products.index import Index
from geotdoa.center_service.products.pages import Overview, TargetPages, YearPages
from geotdoa.center_service.products.product import Product
from geotdoa.center_service.products.root_files import Feed, Roster
from geotdoa.center_service.products.schedules import Schedules
from geotdoa.center_service.products.screening import Screening
from geotdoa.center_service.products.slots import SlotPages

# These only show what the catalog holds, so a command may bring them up to date beside the service.
VIEWS: tuple[type[Product], ...] = (Index, SlotPages, YearPages, TargetPages, Feed, Roster, Overview)
KINDS: tuple[type[Product], ...] = (Day, Check, Current, IdentityVerdicts, Screening, Events, *VIEWS, Schedules)
