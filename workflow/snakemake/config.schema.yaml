$schema: "https://json-schema.org/draft/2020-12/schema"
description: The configuration of plainqtl's workflow. config.yaml explains each key.
type: object
required: [tissues]
additionalProperties: false
properties:
  # These may stand at the top, for every tissue, or under one tissue.
  <<: &shared
    genotypes:
      anyOf:
        - &path {type: string, minLength: 1}
        - {type: array, items: *path, minItems: 1, uniqueItems: true}
    covariates:
      anyOf:
        - *path
        - {type: array, items: *path, uniqueItems: true}
        - type: "null"
    genes: *path
    samples: *path
    sample_map: *path
    kinship: *path
    phenotype_groups: *path
    interaction: *path
    chunks: &count {type: integer, minimum: 1}
    independent: {type: boolean}
    fine_map: {type: boolean}
    fold_change: {type: boolean}
    predict_weights: {type: boolean}
    coloc:
      type: object
      propertyNames: {type: string, pattern: "^[^/{}.][^/{}]*$"}
      additionalProperties: *path
    export:
      anyOf:
        - type: array
          items: &format {enum: [tensorqtl, gtex, eqtl-catalogue, coloc, susie]}
          uniqueItems: true
        - type: object
          propertyNames: *format
          additionalProperties: &flags {type: [string, "null"]}
    plot:
      type: array
      items: {type: string, pattern: "^[^/{}]+$"}
      uniqueItems: true
    normalize_flags: *flags
    fit_flags: *flags
    scan_flags: *flags
    adjust_flags: *flags
    fine_map_flags: *flags
    fold_change_flags: *flags
    predict_weights_flags: *flags
    coloc_flags: *flags
    resources:
      type: object
      propertyNames:
        pattern: "^(threads|(normalize|fit|scan|adjust|follow_up)_(mb|minutes))$"
      additionalProperties: *count

  out: *path
  compare: {type: boolean}
  tissues:
    type: object
    minProperties: 1
    propertyNames:
      pattern: "^[^/{}.][^/{}]*$"
      not: {enum: [work, logs]}
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        <<: *shared
        expression: *path
        counts: *path
        tpm: *path
