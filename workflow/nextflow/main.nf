// nextflow run workflow/nextflow --genotypes G --expression E [--covariates C] [--chunks N] [--out DIR]

include { PLAINQTL } from './modules/plainqtl'

workflow {
    def covariates = params.covariates ? file(params.covariates) : []
    def tissues = channel.of([params.tissue, file(params.expression), covariates])
    def indexes = files("${params.genotypes}.{tbi,csi}").findAll { index -> index.exists() }
    PLAINQTL(tissues, file(params.genotypes), indexes, params.chunks as int)
}
