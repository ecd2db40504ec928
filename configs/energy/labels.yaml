# Mark ranges, reaches and starting values come from the labels. Anything given here overrides them.
from_labels: true
shape: null
marks: {}
terms: {}
