- id: steamspec-validate
  name: Validate steamspec specs
  description: Reports every problem in a site's specs, each with its place, cause and mend.
  entry: steamspec validate
  language: python
  files: (^|/)(spec\.ya?ml|[^/]+\.steamspec\.ya?ml)$
